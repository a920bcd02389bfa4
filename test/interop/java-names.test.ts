import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import test from 'ava';
import * as fc from 'fast-check';
import { readElements } from '../../src/hono/x509/der.ts';
import { printName, readName } from '../../src/hono/x509/dn.ts';
import { NAMES } from '../support/distinguished-names.ts';
import { encodeName } from '../support/pki.ts';
import { debianPackages } from './peers/install.ts';

test('names are printed as a real Java prints them', async (t) => {
  await debianPackages('default-jdk-headless');
  const value = fc.string({ unit: fc.constantFrom(...'aZ0,=+<>#;"\\ \r\n\t\0ü水🌊') });
  const attributes = fc.dictionary(fc.constantFrom('CN', 'O', 'DC', '2.5.4.5'), value, { minKeys: 1, maxKeys: 2 });
  const random = await fc.sample(fc.array(attributes, { minLength: 1, maxLength: 3 }), { seed: 1, numRuns: 500 });
  const encoded = [...NAMES.map(([, name]) => name), ...random].map(encodeName);
  const args = [join(import.meta.dirname, 'peers/PrintNames.java'), ...encoded.map((name) => name.toString('hex'))];
  const lines = execFileSync('java', args, { encoding: 'utf8' }).trimEnd().split('\n');
  t.deepEqual(
    encoded.map((name) => printName(readName(readElements(name)[0]))),
    lines.map((line) => Buffer.from(line, 'hex').toString()),
  );
});
