import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { readDeviceList } from '../../../src/cli/commands/command-devices.ts';
import { scratchDirectory } from '../../support/scratch-directory.ts';

function read(t, content, tenant) {
  const path = join(scratchDirectory(t), 'devices.txt');
  writeFileSync(path, content);
  return readDeviceList(path, tenant);
}

for (const [title, content] of Object.entries({
  'a plain list': 'pump-7\n007',
  'blanks, empty lines and a repeat': '\n pump-7 \r\n\r\n"007",\r\npump-7\r\n',
  'UTF-16': Buffer.from('\ufeffpump-7\r\n007\r\n', 'utf16le'),
  'a title and a heading': 'Pumps to open\n\nDevice\npump-7\n007\n',
  'other columns': 'sep=;\nSite;Device ID;enabled\nNorth, upper;pump-7;true\n;"=""007""";\n',
})) {
  test(`a file of devices with ${title}`, async (t) => {
    t.deepEqual(await read(t, content), { tenant: undefined, devices: ['pump-7', '007'] });
  });
}

for (const [content, message, tenant] of [
  ['\n', /names no device/],
  ['pump-7,gw-1\n', /row 1: Give one value on each line, or name the columns/],
  ['pump-7\ndevice\npump-8\n', /row 1: This is above the heading in row 2/],
  ['pump-7\n3.52E+14\n', /row 2: .*rounded/],
  ['["pump-7"]', /is JSON/],
  ['id,tenant\na,acme\nb,other\n', /row 3: .*one tenant/],
  ['id,tenant\na,acme\n', /row 2: .*one tenant/, 'other'],
  ['id,site\na,x\n,y\n', /row 3: The device-id is empty/],
  [Array.from({ length: 10_001 }, (_, at) => `d${at}\n`).join(''), /at most 10000 devices/],
]) {
  test(`a file of devices is refused with ${message}`, (t) => t.throwsAsync(read(t, content, tenant), { message }));
}
