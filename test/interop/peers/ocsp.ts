// OpenSSL's OCSP responder, for certificates from test/support/pki.ts.
import { execFile } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { freePorts, launch } from './broker-process.ts';

const run = promisify(execFile);

/** `good` and `revoked` list certificates of `ca`; any other is unknown. `flags` go to `openssl ocsp`. */
export function opensslResponder(t, { ca, signer = ca, good = [], revoked = [], flags = [] }) {
  const directory = scratchDirectory(t);
  let files = 0;
  function saved(content) {
    const path = join(directory, String(++files));
    writeFileSync(path, content);
    return path;
  }
  function row({ cert }, revokedAt) {
    const { serialNumber } = new X509Certificate(cert);
    return `${revokedAt ? 'R' : 'V'}\t491231000000Z\t${revokedAt}\t${serialNumber}\tunknown\t/CN=${serialNumber}\n`;
  }
  const index = [...good.map((leaf) => row(leaf, '')), ...revoked.map((leaf) => row(leaf, '200101000000Z'))];
  const keys = ['-CA', saved(ca.cert), '-rsigner', saved(signer.cert), '-rkey', saved(signer.key)];
  const command = ['ocsp', '-index', saved(index.join('')), ...keys, ...flags];

  return {
    /** Resolves to the response to a request, both in DER. */
    async answer(request) {
      const path = saved('');
      await run('openssl', [...command, '-reqin', saved(request), '-respout', path]);
      return readFileSync(path);
    },
    /** Resolves to a request as OpenSSL prints it. */
    print: async (request) => (await run('openssl', ['ocsp', '-reqin', saved(request), '-req_text'])).stdout,
    /** Starts OpenSSL's own HTTP server, and resolves to its address. */
    async listen() {
      const [port] = await freePorts(1);
      const server = await launch('openssl', [...command, '-port', String(port)], {}, 'waiting for OCSP client');
      t.teardown(() => server.kill());
      return `http://localhost:${port}`;
    },
  };
}
