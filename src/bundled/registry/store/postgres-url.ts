import { UserError } from '../../../util/user-error.ts';

/** As libpq has it, with any number of hosts. */
const PARTS = /^postgres(?:ql)?:\/\/(.*@)?([^/?@]*)(\/[^?@]*)?(\?[^@]*)?$/is;
const FORM = 'postgres://user:password@host:5432/database';

export interface PostgresUrl {
  /** Without its login and parameters. */
  readonly shown: string;
  /** One URL for each host. */
  readonly servers: readonly string[];
}

/** No message quotes the text, since any part of a malformed one may be the password. */
export function parsePostgresUrl(text: string): PostgresUrl {
  const [matched, login = '', hosts = '', path = '', query = ''] = PARTS.exec(text.trim()) ?? [];
  if (!matched) throw new UserError(`The database must be a URL such as ${FORM}`);
  if (/[/?#]/.test(login) || /%(?![\da-f]{2})/i.test(login)) {
    throw new UserError("In the database's URL, write / ? # % @ of a password or parameter as %2F %3F %23 %25 %40");
  }
  if (hosts.split(',').some((host) => !URL.canParse(`postgres://${host}`))) {
    throw new UserError(`The database's URL has a wrong host or port: write it as in ${FORM}`);
  }
  return {
    shown: `postgres://${hosts}${path}`,
    servers: hosts.split(',').map((host) => `postgres://${login}${host}${path}${query}`),
  };
}
