import { startAdapter } from '../../actors/main/adapter.ts';
import { rethrowWith } from '../../config/redaction.ts';
import { reportMemoryToClusterProxy } from '../../launcher/cluster-proxy-client.ts';
import { tuneV8 } from '../../launcher/v8-flags.ts';
import { createLogger } from '../../observability/log.ts';
import { adapterSettings } from '../adapter-settings.ts';
import { defineCommand } from '../command.ts';
import { PEER_FLAGS } from '../peer-urls.ts';
import { stopRequested } from '../stop-signal.ts';

export default defineCommand({
  help: `Run the adapter
It is configured like Hono's: by HONO_* variables, YAML files, or arguments such as --hono.mqtt.insecurePort=1883.
SIGINT or SIGTERM drains it.`,
  flags: PEER_FLAGS,
  takesSettings: true,
  async run(invocation) {
    const { settings, warnings, given, redact } = adapterSettings(invocation);
    const log = createLogger('main', settings.runtime);
    for (const warning of warnings) log.warn(warning);
    const stop = stopRequested();
    tuneV8();
    const adapter = await startAdapter(settings, given).catch(rethrowWith(redact));
    // PM2 waits for this before it stops the process that this one replaces.
    void adapter.ready.then(() => process.connected && process.send?.('ready'));
    reportMemoryToClusterProxy();
    await stop;
    await adapter.stop();
  },
});
