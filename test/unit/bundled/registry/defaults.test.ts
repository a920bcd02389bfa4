import test from 'ava';
import rhea from 'rhea';
import { importFiles } from '../../../../src/bundled/registry/import/import.ts';
import { newcomer } from '../../../support/bundled-commands.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { until } from '../../../support/until.ts';

const DEFAULTS = '"defaults":{"a":2.0,"b":1e3,"c":2,"d":-0.5,"e":"2.0","f":9007199254740993}';
/** Elsewhere such a number is still a whole one. */
const TENANT = `${DEFAULTS},"minimum-message-size":10.0`;

const ways = {
  async 'the management API'({ http }) {
    await http('POST', '/v1/tenants/T', `{${TENANT}}`);
    await http(
      'POST',
      '/v1/devices/T/d',
      '{"defaults":{"a":2,"b":1000,"c":2,"d":-0.5,"e":"2.0","f":9007199254740993}}',
    );
    await http('PUT', '/v1/devices/T/d', `{${DEFAULTS}}`);
  },
  async 'an import and later commands'({ store, file, flags }, t) {
    const text = `[{"tenant-id":"T",${TENANT}},{"tenant":"T","devices":[{"device-id":"d","data":{${DEFAULTS}}}]}]`;
    await importFiles(store, [file('a.json', text)], {});
    for (const args of [
      ['tenant', 'set', 'T', '--alias', 'short'],
      ['device', 'enable', 'd', '--tenant', 'T'],
    ]) {
      t.like(await newcomer(t).run(...args, ...flags), { code: 0 });
    }
  },
};

for (const [way, write] of Object.entries(ways)) {
  test(`a default keeps its fraction or exponent through ${way}`, async (t) => {
    const registry = await registryInProcess(t);
    await write(registry, t);
    const texts = [];
    for (const path of ['tenants/T', 'tenants', 'devices/T/d', 'devices/T']) {
      texts.push((await registry.http('GET', `/v1/${path}`)).text);
    }
    const lookups = [
      ['tenant', { subject: 'get', body: rhea.message.data_section(Buffer.from('{"tenant-id":"T"}')) }],
      ['registration/T', { subject: 'assert', application_properties: { device_id: 'd' } }],
    ];
    for (const [address, request] of lookups) {
      const { bodies } = await registry.receiver(`${address}/reply`);
      await (await registry.sender(address)).send({ message_id: '1', reply_to: `${address}/reply`, ...request });
      texts.push((await until(() => bodies()[0])).content.toString());
    }
    for (const text of texts) t.true(text.includes(DEFAULTS), text);
  });
}
