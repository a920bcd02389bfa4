// What the threads of the pool can do.
import type { Failure } from '../../../hono/failure.ts';
import type { OcspExchange, OcspRequest, OcspSubject } from './ocsp-messages.ts';

export async function verifyBcrypt({ password, hash }: { password: string; hash: string }): Promise<boolean> {
  const { verifySync } = await import('@node-rs/bcrypt');
  return verifySync(password, hash);
}

export async function buildOcspRequest(task: OcspSubject & { sendsNonce: boolean }): Promise<OcspRequest> {
  return (await import('./ocsp-messages.ts')).buildRequest(task, task.sendsNonce);
}

export async function checkOcspResponse(exchange: OcspExchange): Promise<Failure | undefined> {
  return (await import('./ocsp-messages.ts')).checkResponse(exchange);
}

export { validatePath } from './certificate-path.ts';
