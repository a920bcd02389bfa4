import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import test from 'ava';
import { chromium } from 'playwright-core';
import { consoleOf } from '../support/console.ts';
import { connectDevice } from '../support/device.ts';
import { connackOf, startFakePeers } from '../support/logins.ts';
import { commandApi, startRouterSite } from '../support/router-site.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';
import { debianPackages } from './peers/install.ts';

const MARKUP = '<img src=x onerror="document.title=1"><b>x';

await debianPackages('chromium');
// The name stands for a site whose owner has pointed it at this machine.
const args = ['--host-resolver-rules=MAP rebound.test 127.0.0.1', '--no-proxy-server'];
const browser = await chromium.launch({ executablePath: '/usr/bin/chromium', args });
test.after.always(() => browser.close());

async function openConsole(t, adapter, options) {
  const { url } = consoleOf(adapter);
  const page = await browser.newPage(options);
  t.teardown(() => page.close());
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (message) => message.type() === 'error' && !/404|501/.test(message.text()) && faults.push(message.text()),
  );
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  await page.goto(url);
  return {
    page,
    faults,
    shows: (selector, pattern) => until(async () => pattern.test(await page.innerText(selector))),
    press: (name) => page.getByRole('button', { name, exact: true }).click(),
    follow: (name) => page.locator('main').getByRole('link', { name, exact: true }).first().click(),
    tab: (name) => page.locator('nav').getByText(name).click(),
  };
}

const card = (title) => `section[aria-label^="${title}"]`;

test.serial('the console follows the adapter, and shows what devices say as text', async (t) => {
  const { registry, start } = await startFakePeers(t);
  const adapter = await start({ MOORING_STATUS_TOKEN: 'open sesame' });
  const { id } = registry.addTenant({ pump: {}, valve: {} }, { 'resource-limits': { 'max-connections': 4 } });
  const pump = await connectDevice(t, adapter.ports.mqtt, id, 'pump');
  await connackOf(t, adapter.ports.mqtt, id, 'valve', { password: 'wrong' });
  await connackOf(t, adapter.ports.mqtt, id, MARKUP, { clientId: MARKUP });
  // As through a proxy, so that the browser is asked for the token.
  const { page, faults, shows, tab } = await openConsole(t, adapter, {
    extraHTTPHeaders: { 'x-forwarded-for': '192.0.2.1' },
    httpCredentials: { username: 'anyone', password: 'open sesame' },
  });

  await shows('#state', /^Ready$/);
  await shows(card('Connected now'), /\s1$/);
  await shows(card('Tenants'), /T1\s+1 of 4/);
  await until(
    async () => (await pump.publish('t')) && /[1-9].* forwarded/.test(await page.innerText(card('Messages and'))),
  );
  t.is(await page.locator('.plot canvas').count(), 6);

  await tab('Refusals');
  await shows('main', new RegExp(RegExp.escape(MARKUP)));
  t.is(await page.locator('main img, main b').count(), 0);
  await page.getByLabel('Search').fill('VALVE');
  await until(async () => (await page.locator('tbody tr').count()) === 1);
  await shows('tbody', /bad-credentials.*valve.*the password is wrong.*auth-id@tenant/s);

  await tab('Instances');
  await shows('main', /The site view is off.*this one/s);

  await tab('Settings');
  await shows('main', /Version\s+\d+\.\d+.*MOORING_SHARDS\s+2.*HONO_MQTT_MAX_PAYLOAD_SIZE\s+2048/s);
  t.notRegex(await page.innerText('main'), /sesame/);

  await tab('System');
  await shows(card('Actors'), /shard-1\s+ready\s+\d+ %/);
  await shows(card('Links'), /telemetry\/T1\s+downstream-0\s+attached\s+[1-9]/);
  t.deepEqual(faults, []);
  registry.stop();
  await shows('#state', /Not ready/);
  await shows(card('Peers'), /credentials.*down/s);
  await adapter.stop();
  await shows('#state', /No answer/);
  for (const name of ['System', 'Overview']) {
    await tab(name);
    t.regex(await page.innerText('main'), /^The adapter does not answer\. It was last heard at [^\n]*$/);
  }
});

test.serial('traces outlast a faulty form and a reload, and do not seem to outlast their adapter', async (t) => {
  const adapter = await (await startFakePeers(t)).start();
  const { page, shows, press, follow, tab } = await openConsole(t, adapter);
  const states = async () => (await consoleOf(adapter).call('GET', 'traces')).traces.map(({ state }) => state);
  async function start(device, shown) {
    await page.getByLabel('Device or auth-id').fill(device);
    await press('Start trace');
    await shows('main', shown);
  }
  await tab('Trace');
  await start('pump', /0 events\s+Running/);
  await start('', /needs a device/);
  await start('valve', /Other traces.*pump\s+Running/s);
  t.deepEqual(await states(), ['running', 'running']);
  await page.locator(card('Other traces')).getByRole('button', { name: 'Stop' }).click();
  await shows(card('Other traces'), /pump\s+Stopped/);
  await tab('Overview');
  await page.reload();
  await tab('Trace');
  await follow('Open');
  await shows('main', /0 events\s+Running/);
  t.is(await page.getByLabel('Device or auth-id').inputValue(), 'valve');
  await adapter.stop();
  await shows('main', /0 events\s+No answer/);
  await (await startFakePeers(t)).start({ HONO_HEALTHCHECK_INSECUREPORT: adapter.ports.health });
  await shows('main', /0 events\s+Lost/);
});

for (const [size, viewport] of [
  ['desktop', { width: 1280, height: 800 }],
  ['phone', { width: 360, height: 740 }],
]) {
  test.serial(`on a ${size}, an operator pages, finds a device, traces it and disconnects it`, async (t) => {
    const { registry, start } = await startFakePeers(t);
    const adapter = await start();
    const others = Array.from({ length: 26 }, (_, at) => `meter-${at + 10}`);
    const { id } = registry.addTenant(Object.fromEntries([...others, 'pump'].map((name) => [name, {}])));
    for (const name of others) await connectDevice(t, adapter.ports.mqtt, id, name);
    const pump = await connectDevice(t, adapter.ports.mqtt, id, 'pump', { clientId: MARKUP + 'w'.repeat(200) });
    await pump.subscribe(MARKUP, 0);
    const { page, faults, shows, press, follow, tab } = await openConsole(t, adapter, { viewport });
    async function isSound(pattern) {
      await shows('main', pattern);
      t.is(await page.evaluate(() => document.documentElement.scrollWidth), viewport.width, `${pattern} is too wide`);
      t.is(await page.locator('main img, main b').count(), 0);
    }

    await isSound(/invalid-filter/);
    await tab('Clients');
    await isSound(/27 connected.*meter-34.*Page 1 of 2/s);
    await press('Next');
    await isSound(/meter-35.*pump.*Page 2 of 2/s);
    await follow('meter-35');
    await shows('main', /Keep-alive/);
    await page.goBack();
    await isSound(/Page 2 of 2/);
    await page.getByLabel('Search').fill('PUM');
    await isSound(/^1 connected/m);
    await follow('pump');
    await isSound(/Keep-alive\s+60 s.*password.*invalid-filter.*<img/s);

    await follow('Trace');
    await page.getByLabel('Show payloads').check();
    await press('Start trace');
    await shows('main', /found/);
    await pump.publish('t', MARKUP);
    await isSound(/PUBLISH.*<img src=x.*forwarded.*telemetry\/T1.*accepted.*PUBACK/s);
    await press('Stop');
    await shows('main', /Stopped/);
    const [download] = await Promise.all([page.waitForEvent('download'), press('Save')]);
    t.is(JSON.parse(readFileSync(await download.path(), 'utf8').split('\n')[1]).payload.data, MARKUP);

    await page.goBack();
    await page.goBack();
    await press('Disconnect');
    await press('Yes, disconnect');
    await pump.closed;
    await page.reload();
    await isSound(/pump.*This connection has ended/s);
    await follow('why');
    await isSound(/disconnected-by-operator/);
    for (const [name, pattern] of Object.entries({ System: /shard-0/, Settings: /MOORING_SHARDS/ })) {
      await tab(name);
      await isSound(pattern);
    }
    t.deepEqual(faults, []);
  });
}

test.serial('one console lists the instances, and finds, traces and disconnects a device on another', async (t) => {
  const site = await startSite();
  t.teardown(site.close);
  const [here, there] = await Promise.all(['here', 'there'].map((HOSTNAME) => site.adapter({ HOSTNAME })));
  const app = await site.tenant(t, { 'pump-7': [], 'pump-8': [], 'pump-9': [] });
  const pump = await app.connect(there, 'pump-7');
  for (const adapter of [here, there]) await t.throwsAsync(app.connect(adapter, 'pump-8', { password: 'wrong' }));
  const { page, faults, shows, press, follow, tab } = await openConsole(t, here);
  async function fits(pattern) {
    await shows('main', pattern);
    for (const width of [360, 768, 1280]) {
      await page.setViewportSize({ width, height: 800 });
      t.is(await page.evaluate(() => document.documentElement.scrollWidth), width, `${pattern} is too wide`);
    }
  }

  await tab('Instances');
  await fits(/2 of 2.*here:\d+ this one.*there:\d+.*Ready\s+1\s.*MiB/s);
  await tab('Refusals');
  await fits(/bad-credentials\s+2\s+since.*pump-8/s);
  await tab('Clients');
  await page.getByLabel('Search').fill('pump-8@T1');
  await fits(/0 connected.*In the registry.*Not connected.*bad-credentials/s);
  await tab('Devices');
  await fits(/pump-7.*Connected\s+on there:.*pump-9\s+T1\s+Not connected\s+never/s);
  await follow('Commands');
  await fits(/start it with --commands/);
  await page.goBack();
  await follow('Connection');
  await fits(/1 connected.*there:/s);
  await follow('pump-7');
  await shows('main', /Instance\s+there:/);
  await follow('Trace');
  await press('Start trace');
  await shows('main', /found.*instance there:/s);
  await pump.publish('t');
  await shows('main', /PUBACK/);
  await page.goBack();
  await page.goBack();
  await press('Disconnect');
  await press('Yes, disconnect');
  await pump.closed;
  await fits(/This connection has ended.*Not connected.*disconnected-by-operator/s);
  await tab('Trace');
  await press('Start trace');
  await fits(/Other traces/);
  t.deepEqual(faults, []);
});

test.serial('an operator sends and cancels the commands of a device that is away, and sees its response', async (t) => {
  const site = await startRouterSite();
  t.teardown(site.close);
  const registry = await site.registry();
  const adapter = await site.adapter(registry);
  const { id } = await site.tenant(t, { pump: {}, valve: {} });
  const { send, list } = commandApi(registry, id);
  await send(['pump', 'valve'], { name: 'flush' });
  const { page, faults, shows, press, follow, tab } = await openConsole(t, adapter);
  async function fits(pattern) {
    await shows('main', pattern);
    for (const width of [1280, 768, 360]) {
      await page.setViewportSize({ width, height: 800 });
      t.is(await page.evaluate(() => document.documentElement.scrollWidth), width, `${pattern} is too wide`);
    }
  }

  await tab('Devices');
  await follow('Commands');
  await fits(/Commands for pump.*Not connected.*flush\s+for 2 devices.*queued/s);
  await press('Cancel');
  await press('Yes, for all 2 devices');
  await shows(card('Stored commands'), /cancelled/);
  await page.getByLabel('Name').fill(MARKUP);
  await page.getByLabel('Payload').fill('{\n"minutes": 5}');
  await page.getByLabel('Waits for').selectOption('1 day');
  await page.getByLabel('At most once').check();
  // The first answer is lost, though the command is stored.
  await page.route('**/api/commands', (route) => route.fetch().then(() => route.fulfill({ body: '' })), { times: 1 });
  await press('Send');
  await page.getByRole('alert').waitFor();
  await page.getByRole('button', { name: 'Send' }).dblclick({ delay: 100 });
  await page.getByRole('alert').waitFor({ state: 'detached' });
  await fits(/<img.*at most once.*queued/s);

  const pump = await connectDevice(t, adapter.ports.mqtt, id, 'pump');
  await pump.subscribe('c///q/#', 1);
  const { topic, payload } = await pump.next();
  t.is(payload, '{\n"minutes": 5}');
  await pump.publish(`c///s/${topic.split('/')[4]}/200`, MARKUP + 'w'.repeat(300));
  await fits(/answered.*200 <img/s);
  t.is(await page.locator('main img, main b').count(), 0);
  const { total, result } = (await list()).body;
  t.is(total, 2);
  t.is(Math.round((Date.parse(result[0]['expires-at']) - Date.now()) / 3_600_000), 24);
  t.deepEqual(faults, []);
});

test.serial("another site's page can neither read, act nor frame the console", async (t) => {
  const { registry, start } = await startFakePeers(t);
  const adapter = await start();
  const { url, describe } = consoleOf(adapter);
  const pump = await connectDevice(t, adapter.ports.mqtt, registry.addTenant({ pump: {} }).id, 'pump');
  const { id } = await describe({ device: 'pump' });
  const other = createServer((_request, response) => response.setHeader('content-type', 'text/html').end('<body>'));
  await once(other.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => other.close().closeAllConnections());
  const page = await browser.newPage();
  t.teardown(() => page.close());

  const attempts = ([base, connection]) => {
    const outcome = (path, options) =>
      // With credentials allowed, a 401 would leave the browser waiting for somebody to type the token.
      fetch(`${base}/api/${path}`, { ...options, credentials: 'omit' }).then(
        ({ status }) => status,
        () => 'blocked',
      );
    const post = { method: 'POST', body: '{"device":"pump"}' };
    return Promise.all([
      outcome('connections'),
      outcome(`connections/${connection}`, { method: 'DELETE' }),
      outcome('traces', { ...post, headers: { 'content-type': 'application/json' } }),
      outcome('traces', { ...post, mode: 'no-cors' }),
    ]);
  };
  await page.goto(`http://127.0.0.1:${other.address().port}/`);
  t.deepEqual(await page.evaluate(attempts, [url, id]), Array(4).fill('blocked'));
  await page.setContent(`<iframe src="${url}/"></iframe><a href="${url}/#/trace?device=pump">link</a>`);
  t.is(await page.frames()[1].locator('script[src="console.js"]').count(), 0);
  await page.click('a');
  t.is(await page.getByLabel('Device or auth-id').inputValue(), 'pump');

  const rebound = `http://rebound.test:${adapter.ports.health}`;
  await page.goto(`${rebound}/started`);
  t.deepEqual(await page.evaluate(attempts, [rebound, id]), Array(4).fill(401));
  t.is((await pump.publish('t')).cmd, 'publish');
  t.false(adapter.log.some(({ msg }) => msg.startsWith('an operator')));
});

test("the bundle carries its libraries' licences", (t) => {
  const bundle = readFileSync(new URL('../../dist/console/console.js', import.meta.url), 'utf8');
  for (const name of ['preact', 'uplot']) {
    t.true(
      bundle.includes(readFileSync(new URL(`../../node_modules/${name}/LICENSE`, import.meta.url), 'utf8').trim()),
    );
  }
});
