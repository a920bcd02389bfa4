import { generateKeyPairSync } from 'node:crypto';
import { CompactSign } from 'jose';

/** A device's key: the `secret` that the registry holds, and `sign` for tokens that are valid unless told otherwise. */
export function tokenKey(type = 'ec', namedCurve = 'P-256') {
  const { publicKey, privateKey } = generateKeyPairSync(type, { namedCurve, modulusLength: 2048 });
  const key = publicKey.export({ format: 'der', type: 'spki' }).toString('base64');
  return {
    secret: { algorithm: type.toUpperCase(), key },
    sign(claims, header) {
      const iat = Math.floor(Date.now() / 1000);
      return new CompactSign(Buffer.from(JSON.stringify({ iat, exp: iat + 60, ...claims })))
        .setProtectedHeader({ typ: 'JWT', alg: type === 'ec' ? 'ES256' : 'RS256', ...header })
        .sign(privateKey);
    },
  };
}
