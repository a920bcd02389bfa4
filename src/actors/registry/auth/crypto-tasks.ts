// What the threads of the pool can do.
import { buildRequest, type OcspRequest, type OcspSubject } from './ocsp-messages.ts';

export async function verifyBcrypt({ password, hash }: { password: string; hash: string }): Promise<boolean> {
  const { verifySync } = await import('@node-rs/bcrypt');
  return verifySync(password, hash);
}

export function buildOcspRequest(task: OcspSubject & { sendsNonce: boolean }): OcspRequest {
  return buildRequest(task, task.sendsNonce);
}

export { validatePath } from './certificate-path.ts';
export { checkResponse as checkOcspResponse } from './ocsp-messages.ts';
