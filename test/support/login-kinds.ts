import { secretOf } from './fake-registry.ts';
import { issue } from './pki.ts';
import { tokenKey } from './tokens.ts';

/**
 * A tenant of the fake registry whose device `pump` logs in under another auth-id. `good` and `bad` are the fields of a
 * CONNECT and the options of its socket. `bad` is refused with `reason`, and `secret` is in neither's output.
 */
export async function tenantWithLogin(registry, login) {
  const authId = login === 'certificate' ? 'CN=p1' : 'p1';
  const tenant = registry.addTenant({ pump: {}, [authId]: {} });
  const stored = { 'device-id': 'pump' };
  tenant.credentials[authId] = stored;
  const kind = { tenant, authId, deviceOfRefusal: 'pump' };
  const connect = (password, username = `p1@${tenant.id}`) => ({ clientId: 'c', username, password });
  if (login === 'password') {
    stored.secrets = [secretOf('the-secret')];
    const [good, bad] = [[connect('the-secret')], [connect('not-the-secret')]];
    return { ...kind, good, bad, reason: 'bad-credentials', secret: 'the-secret' };
  }
  if (login === 'token') {
    const key = tokenKey();
    stored.secrets = [key.secret];
    const claims = { aud: 'hono-adapter', tid: tenant.id, sub: 'p1' };
    const [good, bad] = await Promise.all(
      [key, tokenKey()].map(async ({ sign }) => [connect(await sign(claims), 'x')]),
    );
    return { ...kind, good, bad, reason: 'token-rejected', secret: 'eyJ' };
  }
  const [ca, impostor] = [issue(tenant.id, { ca: true }), issue(tenant.id, { ca: true })];
  tenant.issuer = `CN=${tenant.id}`;
  tenant.record['trusted-ca'] = [{ 'subject-dn': tenant.issuer, 'public-key': ca.publicKey, algorithm: 'EC' }];
  const [good, bad] = [ca, impostor].map((issuer) => {
    const { key, cert } = issue('p1', { issuer });
    return [
      { clientId: 'c', username: undefined, password: undefined },
      { scheme: 'mqtts', tls: { key, cert } },
    ];
  });
  return { ...kind, good, bad, reason: 'certificate-rejected', secret: 'PRIVATE', deviceOfRefusal: undefined };
}
