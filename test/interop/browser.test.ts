import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import test from 'ava';
import { chromium } from 'playwright-core';
import { allPorts } from '../support/logins.ts';
import { startSite } from '../support/site.ts';
import { debianPackages } from './peers/install.ts';

const MQTT_JS = join(import.meta.dirname, '../../node_modules/mqtt/dist/mqtt.min.js');

test('a page in Chromium publishes and takes a command, over ws and wss', async (t) => {
  await debianPackages('chromium');
  const site = await startSite();
  t.teardown(site.close);
  const { ports } = await site.adapter(allPorts(t));
  const web = createServer((_request, response) => response.end('<!doctype html>')).listen(0, '127.0.0.1');
  t.teardown(() => web.close());
  await once(web, 'listening');
  const browser = await chromium.launch({ executablePath: '/usr/bin/chromium' });
  t.teardown(() => browser.close());
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(`http://127.0.0.1:${web.address().port}/`);
  await page.addScriptTag({ path: MQTT_JS });

  for (const scheme of ['ws', 'wss']) {
    const app = await site.tenant(t, { d: [] });
    const taken = page.evaluate(
      async ([url, username]) => {
        const client = await globalThis.mqtt.connectAsync(url, { username, password: 'secret', protocolVersion: 5 });
        await client.publishAsync('t', 'from a page', { qos: 1 });
        const command = new Promise((resolve) =>
          client.on('message', (topic, payload) => resolve(`${topic} ${payload}`)),
        );
        await client.subscribeAsync('c///q/#', { qos: 1 });
        return command;
      },
      [`${scheme}://127.0.0.1:${ports[scheme]}/mqtt`, `d@${app.id}`],
    );
    await Promise.race([app.announced('d'), taken]);
    t.like(await app.command('d'), { kind: 'accepted' });
    t.deepEqual([await taken, app.telemetry()[0].body.content.toString()], ['c///q//set on', 'from a page']);
  }
});
