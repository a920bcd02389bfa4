import { requireLoginBeyondLoopback } from '../../bundled/access.ts';
import { prepareStore, startRegistry } from '../../bundled/registry/registry.ts';
import { isConfigured, readPeers } from '../../config/peers.ts';
import { readRuntime } from '../../config/runtime.ts';
import { PEER_PREFIXES } from '../../config/schema.ts';
import { collect } from '../../config/sources.ts';
import { defineCommand } from '../command.ts';
import { urlSettings } from '../peer-urls.ts';
import { stopRequested } from '../stop-signal.ts';
import { accessOf, dataDirectoryOf, portOf, SERVER_FLAGS } from './registry-flags.ts';

export default defineCommand({
  help: `Run the bundled device registry alone
It serves Hono's registry APIs over AMQP and its management API over HTTP. Port 0 picks a free port.`,
  flags: {
    'amqp-port': { value: '<port>', help: 'For adapters (25672)' },
    ...SERVER_FLAGS,
    network: {
      value: '<url>',
      help: 'Send change notifications to this AMQP network, else to that of HONO_MESSAGING_*',
    },
  },
  async run({ flags, print }) {
    const access = accessOf(flags);
    requireLoginBeyondLoopback(access);
    const [port = 25672, httpPort = 28080] = [portOf(flags, 'amqp-port'), portOf(flags, 'http-port')];
    const argv = flags.network === undefined ? [] : urlSettings('network', flags.network, [PEER_PREFIXES.messaging]);
    const entries = collect({ argv, env: process.env });
    const network = readPeers(entries, isConfigured(entries, 'messaging'), console.warn).messaging;
    const dataDirectory = dataDirectoryOf(flags);
    const runtime = { ...readRuntime(entries, process.env), dataDirectory };
    await prepareStore(dataDirectory, flags.import);

    const stop = stopRequested();
    const options = { ...access, port, portName: '--amqp-port', httpPort, runtime, network, unstored: undefined };
    const { ports, close } = await startRegistry(options);
    print(
      `The registry is ready on ${access.host}: AMQP port ${ports.amqp}, HTTP port ${ports.http}, data in ${dataDirectory}`,
      { msg: 'registry ready', ports, dataDirectory },
    );
    await stop;
    await close();
  },
});
