// How a connection logs in, on both sides.
import { knownTokens } from '../config/operator-token.ts';
import type { PeerSettings } from '../config/settings.ts';
import { admitsLogin, type Guard, isTenantToken } from '../util/guard.ts';
import { isLoopback } from '../util/loopback.ts';
import { rhea } from './rhea.ts';

/**
 * Only the bundled services offer this mechanism, so a client that finds the operator's token by itself shows it to no
 * other server. The response is the tokens that the client knows, with NUL between them.
 */
const TOKEN_MECHANISM = 'MOORING-TOKEN';
const MAX_TOKENS = 2;

/**
 * Our own responses, since rhea sizes PLAIN's by characters and so cuts off a password that is not ASCII. `onToken`
 * hears that the server has asked for the operator's token.
 */
export function clientMechanisms({ host, login, tls, tokenSource }: PeerSettings, onToken: () => void): object {
  if (login) return { PLAIN: answering(() => `\0${login.username}\0${login.password}`) };
  const withoutLogin = tls?.clientKey ? { EXTERNAL: answering(() => '') } : { ANONYMOUS: answering(() => 'anonymous') };
  if (tokenSource === undefined || !isLoopback(host)) return withoutLogin;
  // Read for each attempt, because the server may have made the token since the last one.
  const tokens = (): string => {
    onToken();
    return knownTokens(tokenSource).join('\0');
  };
  return { ...withoutLogin, [TOKEN_MECHANISM]: answering(tokens) };
}

function answering(response: () => string): object {
  const answer = (done: (error: undefined, response: Buffer) => void): void => done(undefined, Buffer.from(response()));
  return { start: answer, step: (_challenge: Buffer, done: Parameters<typeof answer>[0]) => answer(done) };
}

/**
 * A container for the connections of one caller. A guard that has no secret lets anybody in, with any login or none.
 * Only `admitsTenant` decides on a tenant's token.
 */
export function serverContainer(
  guard: Guard,
  address: string,
  admitsTenant: (token: string) => Promise<boolean>,
): typeof rhea {
  const container = rhea.create_container();
  const mechanisms = container.sasl_server_mechanisms;
  const isOpen = (guard.login ?? guard.token) === undefined || (guard.trustsLoopback === true && isLoopback(address));
  mechanisms.enable_plain((username, given) => {
    const password = given ?? '';
    return admitsLogin(guard, username ?? '', password) || (isTenantToken(password) ? admitsTenant(password) : isOpen);
  });
  if (isOpen) mechanisms.enable_anonymous();
  else if (guard.login === undefined) Object.assign(mechanisms, { [TOKEN_MECHANISM]: () => tokenCheck(guard) });
  return container;
}

function tokenCheck(guard: Guard): object {
  return {
    outcome: false,
    start(this: { outcome: boolean }, response: unknown) {
      const tokens = String(response).split('\0', MAX_TOKENS);
      this.outcome = tokens.some((token) => admitsLogin(guard, '', token));
    },
    step() {},
  };
}
