import { reportMemoryToClusterProxy } from '../../launcher/cluster-proxy-client.ts';
import { tuneV8 } from '../../launcher/v8-flags.ts';
import { adapterSources } from '../adapter-settings.ts';
import { defineCommand } from '../command.ts';
import { PEER_FLAGS } from '../peer-urls.ts';
import { startServing } from '../serving.ts';
import { stopRequested } from '../stop-signal.ts';

export default defineCommand({
  help: `Run the adapter
It is configured like Hono's: by HONO_* variables, YAML files, or arguments such as --hono.mqtt.insecurePort=1883.
SIGINT or SIGTERM drains it.`,
  flags: PEER_FLAGS,
  takesSettings: true,
  async run(invocation) {
    const sources = adapterSources(invocation);
    const stop = stopRequested();
    tuneV8();
    const adapter = await startServing(sources);
    reportMemoryToClusterProxy();
    await stop;
    await adapter.stop();
  },
});
