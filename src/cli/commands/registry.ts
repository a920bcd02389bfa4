import { resolve } from 'node:path';
import { requireLoginBeyondLoopback } from '../../bundled/access.ts';
import { prepareStore, startRegistry } from '../../bundled/registry/registry.ts';
import { parsePostgresUrl } from '../../bundled/registry/store/postgres-url.ts';
import { blaming } from '../../config/files.ts';
import { readKeyMaterial } from '../../config/key-material.ts';
import { readKafka } from '../../config/open-names.ts';
import { ensureToken } from '../../config/operator-token.ts';
import { isConfigured, readPeers } from '../../config/peers.ts';
import { readRuntime, tokenSource } from '../../config/runtime.ts';
import { HEALTH, PEER_PREFIXES } from '../../config/schema.ts';
import { Reader } from '../../config/setting.ts';
import type { KeySource } from '../../config/settings.ts';
import { collect } from '../../config/sources.ts';
import { defineCommand, UsageError } from '../command.ts';
import { BROKER_FLAG, brokerSettings, urlSettings } from '../peer-urls.ts';
import { stopRequested } from '../stop-signal.ts';
import { accessOf, isSingleTenant, locationOf, portOf, SERVER_FLAGS } from './registry-flags.ts';

export default defineCommand({
  help: `Run the bundled device registry alone
It serves Hono's registry APIs over AMQP and its management API over HTTP. Port 0 picks a free port.`,
  flags: {
    'amqp-port': { value: '<port>', help: 'For adapters (25672)' },
    ...SERVER_FLAGS,
    'tls-key': { value: '<file>', help: 'A PEM private key. With it, both ports speak TLS only' },
    'tls-cert': { value: '<file>', help: 'Its PEM certificate, followed by any intermediate ones' },
    network: {
      value: '<url>',
      help: 'The AMQP network for commands, provisioning events and change notifications (HONO_MESSAGING_*, else none)',
    },
    ...BROKER_FLAG,
    commands: { help: 'Route and store commands. Its adapters follow by themselves' },
  },
  async run({ flags, print }) {
    const access = accessOf(flags);
    requireLoginBeyondLoopback(access);
    const [port = 25672, httpPort = 28080] = [portOf(flags, 'amqp-port'), portOf(flags, 'http-port')];
    const key = keyOf(flags['tls-key'], flags['tls-cert']);
    const argv = flags.network === undefined ? [] : urlSettings('network', flags.network, [PEER_PREFIXES.messaging]);
    const entries = collect({ argv: [...argv, ...brokerSettings(flags)], env: process.env });
    const { dataDirectory, databaseUrl } = locationOf(flags);
    const source = tokenSource(entries, dataDirectory);
    const network = readPeers(entries, isConfigured(entries, 'messaging'), console.warn, source).messaging;
    const kafka = readKafka(new Reader(entries));
    const runtime = { ...readRuntime(entries, process.env), dataDirectory };
    const storedIn = databaseUrl === undefined ? dataDirectory : parsePostgresUrl(databaseUrl).shown;
    await prepareStore({ dataDirectory, databaseUrl }, flags.import, isSingleTenant());

    const token = access.login ? undefined : ensureToken(source);
    const trustsLoopback = new Reader(entries).get(HEALTH.trustsLoopback);
    const stop = stopRequested();
    const options = { ...access, port, portName: '--amqp-port', httpPort, runtime, key, network, unstored: undefined };
    const { ports, close } = await startRegistry({
      ...options,
      kafka,
      databaseUrl,
      token,
      trustsLoopback,
      commands: flags.commands,
    });
    print(
      `The registry is ready on ${access.host}${key ? ' with TLS' : ''}: AMQP port ${ports.amqp}, HTTP port ${ports.http}, data in ${storedIn}`,
      { msg: 'registry ready', ports, dataDirectory },
    );
    await stop;
    await close();
  },
});

/** Reads the files once, so that a bad one stops start-up before anything is imported. */
function keyOf(keyPath: string | undefined, certPath: string | undefined): KeySource | undefined {
  if (keyPath === undefined && certPath === undefined) return undefined;
  if (!keyPath || !certPath) throw new UsageError('Give both --tls-key and --tls-cert');
  const source = { format: 'pem', keyPath: resolve(keyPath), certPath: resolve(certPath) } as const;
  blaming('--tls-key and --tls-cert', () => readKeyMaterial(source));
  return source;
}
