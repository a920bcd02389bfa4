import test from 'ava';
import { chromium } from 'playwright-core';
import { connectDevice } from '../support/device.ts';
import { connackOf, startFakePeers } from '../support/logins.ts';
import { until } from '../support/until.ts';
import { debianPackages } from './peers/install.ts';

const MARKUP = '<img src=x onerror="document.title=1"><b>x';

test('the status page follows the adapter, and shows what devices say as text', async (t) => {
  await debianPackages('chromium');
  const { registry, start } = await startFakePeers(t);
  const adapter = await start({ MOORING_STATUS_TOKEN: 'open sesame' });
  const { id } = registry.addTenant({ pump: {}, valve: {} }, { 'resource-limits': { 'max-connections': 4 } });
  const pump = await connectDevice(t, adapter.ports.mqtt, id, 'pump');
  await connackOf(t, adapter.ports.mqtt, id, 'valve', { password: 'wrong' });
  await connackOf(t, adapter.ports.mqtt, id, MARKUP, { clientId: MARKUP });

  const browser = await chromium.launch({ executablePath: '/usr/bin/chromium' });
  t.teardown(() => browser.close());
  // As through a proxy, so that the browser is asked for the token.
  const page = await browser.newPage({
    extraHTTPHeaders: { 'x-forwarded-for': '192.0.2.1' },
    httpCredentials: { username: 'anyone', password: 'open sesame' },
  });
  const errors = [];
  page.on('pageerror', (error) => errors.push(error.message));
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
  await page.goto(`http://127.0.0.1:${adapter.ports.health}/`);
  const shows = (selector, pattern) => until(async () => pattern.test(await page.innerText(selector)));

  await shows('#state', /^Ready$/);
  await shows('#connections output', /^1$/);
  await shows('#tenants', /T1\s+1 of 4/);
  await shows('#actors', /shard-1\s+ready/);
  await shows('#links', /telemetry\/T1\s+downstream-0\s+attached\s+[1-9]/);
  await until(async () => (await pump.publish('t')) && /[1-9]/.test(await page.innerText('#forwarded output')));

  t.true((await page.innerText('#closes')).includes(MARKUP));
  t.is(await page.locator('#closes img, #closes b').count(), 0);
  await page.fill('#search', 'VALVE');
  await until(async () => (await page.locator('#closes tr').count()) === 1);
  await shows('#closes', /valve.*bad-credentials.*the password is wrong.*auth-id@tenant/s);
  t.deepEqual(errors, []);

  registry.stop();
  await shows('#state', /Not ready/);
  await shows('#peers', /credentials.*down/s);
  await adapter.stop();
  await shows('#state', /No answer/);
});
