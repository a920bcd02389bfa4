// Debian's PostgreSQL on a free port of loopback, with standbys that can be promoted.
import { execFile, execFileSync } from 'node:child_process';
import { appendFileSync, chownSync, globSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePorts, LOGIN, launch, privateDirectory, supervise } from './broker-process.ts';
import { debianPackages } from './install.ts';

/** The server refuses to run as root. */
const AS_POSTGRES = ['--reuid=postgres', '--regid=postgres', '--init-groups'];
/** A killed server loses nothing without fsync, as long as its machine runs on. */
const SETTINGS = { listen_addresses: '127.0.0.1', unix_socket_directories: '', fsync: 'off', max_connections: 300 };

const programOf = (name) => globSync(`/usr/lib/postgresql/*/bin/${name}`).sort().at(-1);

function run(name, args) {
  const options = { cwd: '/', env: { ...process.env, PGPASSWORD: LOGIN.password } };
  return promisify(execFile)('setpriv', [...AS_POSTGRES, programOf(name), ...args], options);
}

/** One URL for a primary and its standbys. */
export function urlOf(servers, database = 'postgres') {
  const hosts = servers.map(({ port }) => `127.0.0.1:${port}`);
  return `postgres://${LOGIN.username}:${LOGIN.password}@${hosts}/${database}`;
}

/**
 * Resolves to a server with `url`, `port`, `sql(text)`, `kill()` as in a crash, `start()`, `stop()` and
 * `startStandby({synchronous, port})`, whose result also has `promote()`. Its collation does not sort by code point.
 */
export async function startPostgres(settings = {}) {
  await debianPackages('postgresql');
  return startServer(settings, async (data, directory) => {
    writeFileSync(join(directory, 'password'), LOGIN.password);
    const login = ['--username', LOGIN.username, '--pwfile', join(directory, 'password'), '--auth', 'scram-sha-256'];
    const locale = ['--encoding', 'UTF8', '--locale', 'C.UTF-8', '--locale-provider', 'icu', '--icu-locale', 'en-US'];
    await run('initdb', ['--pgdata', data, '--no-sync', ...login, ...locale]);
  });
}

async function startServer(settings, fill) {
  const directory = privateDirectory('postgres');
  const data = join(directory, 'data');
  chownSync(directory, ...['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres']))));
  await fill(data, directory);
  const port = settings.port ?? (await freePorts(1))[0];
  const lines = Object.entries({ ...SETTINGS, ...settings, port }).map(([name, value]) => `${name} = '${value}'\n`);
  appendFileSync(join(data, 'postgresql.conf'), lines.join(''));
  const url = urlOf([{ port }]);

  /** Resolves to the values, a line for each row. */
  async function sql(text) {
    return (await run('psql', ['--no-psqlrc', '--tuples-only', '--no-align', '--command', text, url])).stdout.trim();
  }

  async function launchServer() {
    const command = [...AS_POSTGRES, programOf('postgres'), '-D', data];
    const running = await launch('setpriv', command, {}, 'database system is ready to accept');
    // Unlike SIGKILL, this ends its other processes too. It writes no checkpoint.
    return { ...running, kill: (signal = 'SIGQUIT') => running.kill(signal) };
  }

  /** With a synchronous one, a commit waits until the standby has it. */
  async function startStandby({ synchronous = false, port: standbyPort } = {}) {
    const standby = await startServer({ ...settings, port: standbyPort }, async (copy) => {
      const options = ['--write-recovery-conf', '--checkpoint=fast', '--no-sync'];
      await run('pg_basebackup', ['--dbname', url, '--pgdata', copy, ...options]);
      appendFileSync(join(copy, 'postgresql.auto.conf'), "synchronous_standby_names = ''\n");
    });
    if (synchronous) {
      await sql("ALTER SYSTEM SET synchronous_standby_names = '*'");
      await sql('SELECT pg_reload_conf()');
    }
    return standby;
  }

  // A query that did this could be cancelled, for a conflict with the rows that the standby still replays.
  const promote = () => run('pg_ctl', ['promote', '--pgdata', data]);

  return supervise({ port, url, sql, startStandby, promote }, launchServer, () =>
    rmSync(directory, { recursive: true }),
  );
}
