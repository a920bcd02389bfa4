import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ignoredProperties, readClientConfigs } from '../../../../src/kafka/properties.ts';
import { listenHttp } from '../../../support/http-server.ts';
import { der, extension, issue } from '../../../support/pki.ts';
import { scratchDirectory } from '../../../support/scratch-directory.ts';
import { until } from '../../../support/until.ts';

const propertiesFor = (url, options = '', more = {}) => ({
  'bootstrap.servers': 'k:1',
  'security.protocol': 'SASL_PLAINTEXT',
  'sasl.mechanism': 'OAUTHBEARER',
  'sasl.login.callback.handler.class': 'org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginCallbackHandler',
  'sasl.oauthbearer.token.endpoint.url': url,
  'sasl.jaas.config': `a.OAuthBearerLoginModule required clientId="me" clientSecret="hu sh" ${options};`,
  ...more,
});
const saslOf = (...what) => readClientConfigs({ event: propertiesFor(...what) }).event.sasl;
const loginOf = ({ headers }) => atob(headers.authorization.replace('Basic ', ''));
const granting = (token, seconds = 3600) => JSON.stringify({ access_token: token, expires_in: seconds });

test('connections share one token, asked for with the client-credentials grant', async (t) => {
  const { url, requests } = await listenHttp(t, () => granting('one'));
  const sasl = saslOf(url, 'scope="a b" extension_cluster="c1"');
  t.deepEqual([...(await Promise.all([sasl.token(), sasl.token()])), await sasl.token()], ['one', 'one', 'one']);
  t.deepEqual(
    requests.map((request) => [loginOf(request), String(request.body)]),
    [['me:hu sh', 'grant_type=client_credentials&scope=a+b']],
  );
  t.deepEqual(sasl.oauthBearerExtensions, { cluster: 'c1' });
});

test("newer clients' properties are preferred to the JAAS line", async (t) => {
  const { url, requests } = await listenHttp(t, () => granting('one'));
  const newer = {
    'sasl.oauthbearer.client.credentials.client.id': 'a:b',
    'sasl.oauthbearer.client.credentials.client.secret': 'c+d',
    'sasl.oauthbearer.scope': 'new',
    'sasl.oauthbearer.header.urlencode': 'true',
  };
  await saslOf(url, 'scope=old', newer).token();
  t.is(loginOf(requests[0]), 'a%3Ab:c%2Bd');
  t.regex(String(requests[0].body), /scope=new$/);
  t.deepEqual(ignoredProperties({ event: propertiesFor(url, '', newer) }), []);
});

test('a token is renewed late in its life, and outlasts a failed renewal only until it expires', async (t) => {
  const [lifeMs, askedAt] = [3000, performance.now()];
  const { url, requests } = await listenHttp(t, (_request, response) => {
    if (requests.length === 1) return granting('first', lifeMs / 1000);
    requests.at(-1).at = performance.now();
    response.statusCode = 503;
    return '';
  });
  const { token } = saslOf(url);
  const error = await until(() =>
    token().then(
      (text) => void t.is(text, 'first'),
      (cause) => cause,
    ),
  );
  t.regex(error.message, /status 503/);
  t.true(requests[1].at - askedAt >= 0.8 * lifeMs);
  t.true(performance.now() - askedAt >= 0.9 * lifeMs);
});

test('a token that a broker has refused is replaced', async (t) => {
  const { url, requests } = await listenHttp(t, () => granting(`token${requests.length}`));
  const { token, authBytesValidator } = saslOf(url);
  await token();
  authBytesValidator(Buffer.from('{"status":"invalid_token"}'), (error) => t.regex(error.message, /refuses/));
  await until(async () => (await token()) === 'token2');
  t.is(requests.length, 2);
});

for (const [status, body, message] of [
  [401, '{"error":"invalid_client","error_description":"hu sh is wrong"}', /status 401, invalid_client$/],
  [400, '{"error":"hu sh"}', /status 400$/],
  [200, '<html>hu sh', /no usable access_token$/],
  [200, granting('a\u0001b'), /no usable access_token$/],
]) {
  test(`the answer ${status} ${body} is an error that does not quote it`, async (t) => {
    const { url } = await listenHttp(t, (_request, response) => void response.writeHead(status).end(body));
    await t.throwsAsync(saslOf(url).token(), { message });
  });
}

test('an https endpoint is trusted by the store that the JAAS line names', async (t) => {
  const { key, cert } = issue('issuer', {
    extensions: [extension('2.5.29.17', false, der(0x30, der(0x87, [127, 0, 0, 1])))],
  });
  const { url } = await listenHttp(t, () => granting('one'), { key, cert });
  const path = join(scratchDirectory(t), 'issuer.pem');
  writeFileSync(path, cert);
  await t.throwsAsync(saslOf(url).token(), { message: /certificate/ });
  t.is(await saslOf(url, `ssl.truststore.location="${path}"`).token(), 'one');
});

for (const [more, message] of [
  [{ 'sasl.login.callback.handler.class': 'other.IAMHandler' }, /other\.IAMHandler is not supported/],
  [{ 'sasl.oauthbearer.token.endpoint.url': 'file:///token' }, /needs an http or https address/],
  [{ 'sasl.jaas.config': 'M required clientSecret="hush";' }, /^(?!.*hush).*must read: .* clientId=/],
]) {
  test(`OAUTHBEARER is refused with ${message}`, (t) => {
    t.throws(() => saslOf('http://127.0.0.1:1', '', more), { message });
  });
}
