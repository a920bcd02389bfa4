import { createPublicKey } from 'node:crypto';
import { type Failure, failure } from '../../../hono/failure.ts';
import { tokenExpiry } from '../../../hono/identity.ts';
import { parseObject } from '../../../hono/json.ts';
import type { JsonObject } from '../../../hono/model.ts';
import type { MatchedSecret } from './claim.ts';

const AUDIENCE = 'hono-adapter';
const ALGORITHMS = ['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`));
const CLOCK_SKEW_S = 600;
const MAX_LIFETIME_S = 86_400;

/** A JSON Web Token whose signature has not been checked. */
export interface Token {
  readonly text: string;
  readonly tenantId: string;
  readonly authId: string;
  readonly issuer: string;
  readonly header: JsonObject;
  readonly claims: JsonObject;
  /** Epoch milliseconds. */
  readonly validUntil: number;
}

/** Undefined if the password is not a token that names a device, and so is a plain password. */
export function parseToken(password: string, clientId: string): Token | undefined {
  const parts = password.split('.');
  if (parts.length !== 3) return undefined;
  const [header = {}, claims] = parts.slice(0, 2).map((part) => parseObject(Buffer.from(part, 'base64url').toString()));
  if (claims === undefined) return undefined;
  const path = clientId.split('/');
  const [tenantId, authId, issuer] = [claims.aud].flat().includes(AUDIENCE)
    ? [claims.tid, claims.sub, claims.iss]
    : [path.at(-3), path.at(-1)];
  if (!isName(tenantId) || !isName(authId)) return undefined;
  const validUntil = typeof claims.exp === 'number' ? (claims.exp + CLOCK_SKEW_S) * 1000 : 0;
  return { text: password, tenantId, authId, issuer: isName(issuer) ? issuer : authId, header, claims, validUntil };
}

function isName(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}

/** The secret whose key has signed the token, if the token is in date. */
export async function verifyToken(
  token: Token,
  secrets: readonly JsonObject[],
  now: number,
): Promise<MatchedSecret | Failure> {
  const refusal = checkContent(token, now);
  if (refusal) return refusal;
  for (const secret of secrets) if (await isSignedBy(token, secret)) return { stored: secret };
  return rejection('no key that is valid now has signed the token');
}

function checkContent({ header, claims, validUntil }: Token, now: number): Failure | undefined {
  const { iat, exp, nbf = 0 } = claims;
  if (header.typ !== 'JWT') return rejection('the token\'s "typ" is not JWT');
  if (typeof iat !== 'number' || typeof exp !== 'number' || typeof nbf !== 'number') {
    return rejection('the token needs "iat" and "exp", and its times must be numbers');
  }
  if (Math.max(iat, nbf) > now / 1000 + CLOCK_SKEW_S) return rejection('the token is not valid yet');
  if (exp <= iat || exp > iat + MAX_LIFETIME_S + CLOCK_SKEW_S) {
    return rejection('the token\'s "exp" must follow its "iat" within 24 hours');
  }
  return tokenExpiry(validUntil, now);
}

async function isSignedBy({ text }: Token, { key }: JsonObject): Promise<boolean> {
  const { compactVerify } = await import('jose/jws/compact/verify');
  try {
    const publicKey = createPublicKey({ key: Buffer.from(key as string, 'base64'), format: 'der', type: 'spki' });
    await compactVerify(text, publicKey, { algorithms: ALGORITHMS });
    return true;
  } catch {
    return false;
  }
}

function rejection(detail: string): Failure {
  return failure('token-rejected', detail);
}
