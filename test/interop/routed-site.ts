import { peerSettings } from '../support/adapter.ts';
import { startSite } from '../support/site.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';
import { startCommandRouter } from './peers/command-router.ts';

const isMarker = ({ properties }) => properties.device_id?.startsWith('marker/');

/** A site with Hono's Command Router. An adapter needs the `settings` to use it. */
export async function startRoutedSite() {
  const site = await startSite();
  const router = await startCommandRouter(site, { registryPort: site.registryPort, networkPort: site.network.port });
  const settings = { ...site.without('DEVICECONNECTION'), ...router.settings };

  const requestsOf = (app, subject) =>
    router.requests().filter((one) => one.tenantId === app.id && one.subject === subject && !isMarker(one));

  /** An adapter whose connection to the router can be cut or stalled, through its `proxy`. */
  async function adapterBehindProxy(t, more) {
    const proxy = await startProxy(router.port);
    t.teardown(proxy.stop);
    const adapter = await site.adapter({ ...settings, ...peerSettings('COMMANDROUTER', proxy.port), ...more }, t);
    const { instanceId } = await adapter.logged({ msg: 'listening' });
    const markerRequests = (subject) =>
      router
        .requests()
        .filter((one) => isMarker(one) && one.subject === subject && one.properties.adapter_instance_id === instanceId);
    return Object.assign(adapter, {
      proxy,
      marked: () => until(() => markerRequests('register-command-consumer').length >= 4),
      looks: () => markerRequests('unregister-command-consumer'),
    });
  }

  return { ...site, router, settings, requestsOf, adapterBehindProxy };
}
