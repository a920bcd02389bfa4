import test from 'ava';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { startFakeNetwork } from '../support/fake-network.ts';
import { startFakeRegistry } from '../support/fake-registry.ts';

test('the log masks a secret that an expression has put into a host', async (t) => {
  const [registry, network] = await Promise.all([startFakeRegistry(t), startFakeNetwork(t)]);
  const adapter = await startAdapter(t, {
    ...registrySettings(registry.port),
    // biome-ignore lint/suspicious/noTemplateCurlyInString: an expression of the settings
    ...peerSettings('MESSAGING', network.port, { HOST: '127.${SITE_TOKEN}' }),
    SITE_TOKEN: '0.0.1',
  });
  await adapter.logged({ msg: 'peer connected', address: `127.********:${network.port}` });
  t.notRegex(JSON.stringify(adapter.log), /127\.0\.0\.1/);
});
