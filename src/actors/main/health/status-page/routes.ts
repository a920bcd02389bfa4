import type { Settings } from '../../../../config/settings.ts';
import type { AdapterHealth } from '../../../../observability/status.ts';
import type { HttpHandler } from '../http-reply.ts';
import type { Reading } from '../totals.ts';
import { refuseStrangers } from './access.ts';

/** The page and its data. Their code is loaded when somebody first looks. */
export function statusRoutes(
  settings: Settings,
  adapterHealth: AdapterHealth,
  read: () => Promise<Reading>,
): [string, HttpHandler][] {
  const guarded =
    (route: HttpHandler): HttpHandler =>
    (request) =>
      refuseStrangers(request, settings.health.statusToken) ?? route(request);

  const page: HttpHandler = async () => {
    const { PAGE, POLICY } = await import('./page.ts');
    return { status: 200, type: 'text/html', body: PAGE, headers: { 'content-security-policy': POLICY } };
  };

  const data: HttpHandler = async ({ url = '' }) => {
    const { summarise } = await import('./summary.ts');
    const search = new URLSearchParams(url.split('?')[1]).get('search') ?? '';
    const about = { host: settings.health.hostLabel, profile: settings.profile, ready: adapterHealth.isReady() };
    const body = JSON.stringify({ ...about, ...summarise(await read(), search) });
    return { status: 200, type: 'application/json', body };
  };

  return [
    ['/', guarded(page)],
    ['/status.json', guarded(data)],
  ];
}
