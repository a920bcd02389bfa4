// SASL's OAUTHBEARER, from the properties that Kafka's own OAuthBearerLoginCallbackHandler reads.
import type { ConnectionOptions } from 'node:tls';
import type { SASLOptions } from '@platformatic/kafka';
import { parseHttpUrl } from '../util/http-request.ts';
import { UserError } from '../util/user-error.ts';
import { AccessTokens } from './access-tokens.ts';
import { choice, type KafkaProperties, timeout } from './property-values.ts';

const HANDLER = 'sasl.login.callback.handler.class';
const ENDPOINT = 'sasl.oauthbearer.token.endpoint.url';
const SCOPE = 'sasl.oauthbearer.scope';
const CLIENT_ID = 'sasl.oauthbearer.client.credentials.client.id';
const CLIENT_SECRET = 'sasl.oauthbearer.client.credentials.client.secret';
const URL_ENCODE = 'sasl.oauthbearer.header.urlencode';
const TIMEOUT = 'sasl.login.read.timeout.ms';
const EXTENSION_PREFIX = 'extension_';

/** `jaas` has the options of the JAAS line, and `readTls` reads the `ssl.*` ones among them. */
export function readOAuth(
  properties: KafkaProperties,
  jaas: KafkaProperties,
  readTls: () => ConnectionOptions,
): SASLOptions {
  const handler = properties[HANDLER];
  if (handler && !handler.endsWith('OAuthBearerLoginCallbackHandler')) {
    throw new UserError(`${HANDLER} ${handler} is not supported: use Kafka's OAuthBearerLoginCallbackHandler`);
  }
  const url = parseHttpUrl(properties[ENDPOINT] ?? '');
  if (url === undefined) throw new UserError(`OAUTHBEARER needs an http or https address in ${ENDPOINT}`);
  const [clientId, clientSecret] = [
    properties[CLIENT_ID] || jaas.clientId,
    properties[CLIENT_SECRET] || jaas.clientSecret,
  ];
  if (!clientId || !clientSecret) {
    throw new UserError('sasl.jaas.config must read: <login module> required clientId="..." clientSecret="...";');
  }
  const encode = choice(properties, URL_ENCODE, ['false', 'true']) === 'true' ? encodeURIComponent : String;
  const tokens = new AccessTokens({
    url,
    clientId: encode(clientId),
    clientSecret: encode(clientSecret),
    scope: properties[SCOPE] || jaas.scope,
    tls: url.protocol === 'https:' ? readTls() : undefined,
    timeoutMs: timeout(properties, TIMEOUT, 4000),
  });
  return {
    mechanism: 'OAUTHBEARER',
    token: () => tokens.get(),
    oauthBearerExtensions: extensionsOf(jaas),
    // A broker refuses a token with a challenge and no error code, which the library would take for success.
    authBytesValidator(challenge, done) {
      if (challenge.length === 0) return done(null, challenge);
      tokens.refused();
      done(new Error('the broker refuses the OAUTHBEARER token'));
    },
  };
}

function extensionsOf(jaas: KafkaProperties): Record<string, string> {
  const options = Object.entries(jaas).filter(([name]) => name.startsWith(EXTENSION_PREFIX));
  return Object.fromEntries(options.map(([name, value]) => [name.slice(EXTENSION_PREFIX.length), value]));
}
