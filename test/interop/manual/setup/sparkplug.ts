import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { npmPackage } from '../../peers/install.ts';

/** No registry has `sparkplug_b.proto` as a file, but this release of Tahu's codec holds its text in strings. */
async function tahuSchema() {
  const modules = await npmPackage('sparkplug-payload', '1.0.1');
  const source = readFileSync(join(modules, 'sparkplug-payload/lib/sparkplugbpayload.js'), 'utf8');
  const [, strings] = /ProtoBuf\.parse\((.*?)\)\.root/s.exec(source);
  return Array.from(strings.matchAll(/"(.*?)"/g), ([, text]) => text).join('\n');
}

export default async () => {
  const schema = await tahuSchema();
  return {
    folders: { '/opt/tahu/node_modules': await npmPackage('sparkplug-client', '3.2.4') },
    instead: {
      async 'npm install'(machine) {
        await machine.write('sparkplug_b.proto', schema);
        await machine.run('ln -s /opt/tahu/node_modules');
      },
    },
  };
};
