import {
  type SASLCustomAuthenticator,
  type SASLOptions,
  type saslAuthenticateV2,
  saslOAuthBearer,
  saslPlain,
  saslScramSha,
} from '@platformatic/kafka';
import { timerDelay } from '../util/timer-delay.ts';

/**
 * The library's own login, with a session no longer than a timer can measure. The library sets a timer from the
 * lifetime that the broker grants, and would log in again every millisecond if that overflowed.
 */
export function withBoundedSession(sasl: SASLOptions): SASLOptions {
  const { mechanism, username = '', password = '', token = '', oauthBearerExtensions = {} } = sasl;
  const authenticate: SASLCustomAuthenticator = (_mechanism, connection, api, _username, _password, _token, done) => {
    function finish(error: Error | null, response?: saslAuthenticateV2.SaslAuthenticateResponse): void {
      if (error || !response) done(error);
      else done(null, { ...response, sessionLifetimeMs: BigInt(timerDelay(Number(response.sessionLifetimeMs ?? 0))) });
    }
    if (mechanism === 'PLAIN') saslPlain.authenticate(api, connection, username, password, finish);
    else if (mechanism === 'OAUTHBEARER') {
      saslOAuthBearer.authenticate(api, connection, token, oauthBearerExtensions, finish);
    } else {
      const hash = mechanism === 'SCRAM-SHA-256' ? 'SHA-256' : 'SHA-512';
      saslScramSha.authenticate(api, connection, hash, username, password, saslScramSha.defaultCrypto, finish);
    }
  };
  return { ...sasl, authenticate };
}
