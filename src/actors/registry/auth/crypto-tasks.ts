// What the threads for certificates can do.
import { buildRequest, type OcspRequest, type OcspSubject } from './ocsp-messages.ts';

export function buildOcspRequest(task: OcspSubject & { sendsNonce: boolean }): OcspRequest {
  return buildRequest(task, task.sendsNonce);
}

export { validatePath } from './certificate-path.ts';
export { checkResponse as checkOcspResponse } from './ocsp-messages.ts';
