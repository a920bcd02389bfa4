import type { Server, TlsOptions } from 'node:tls';
import { KeptFiles } from '../../config/kept-files.ts';
import { oneOfEachKeyType, watchKeyMaterial } from '../../config/key-material.ts';
import type { KeyMaterial, KeySource } from '../../config/settings.ts';
import { messageOf } from '../../hono/failure.ts';
import type { Logger } from '../../observability/log.ts';

const HANDSHAKE_TIMEOUT_MS = 10_000;

/** Has `create` make a TLS server with the key of `source`, and gives it each renewed key until it closes. */
export function createTlsServer<Created extends Server>(
  source: KeySource,
  log: Logger,
  create: (options: TlsOptions) => Created,
): Created {
  const contextOf = (material: KeyMaterial[]) => ({ ...oneOfEachKeyType(material), minVersion: 'TLSv1.2' as const });
  const keys = watchKeyMaterial(
    source,
    new KeptFiles(),
    (material) => server.setSecureContext(contextOf(material)),
    (error) => log.warn({ cause: messageOf(error) }, 'the registry keeps its previous TLS key'),
  );
  const server = create({ ...contextOf(keys.material), handshakeTimeout: HANDSHAKE_TIMEOUT_MS });
  // Node leaves a socket open whose handshake has timed out.
  server.on('tlsClientError', (_error, socket) => socket.destroy());
  server.once('close', keys.stop);
  return server;
}
