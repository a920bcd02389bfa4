import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import test from 'ava';
import * as fc from 'fast-check';
import { readElements } from '../../src/hono/x509/der.ts';
import { normalDn, printName, readName } from '../../src/hono/x509/dn.ts';
import { NAMES } from '../support/distinguished-names.ts';
import { encodeName } from '../support/pki.ts';
import { debianPackages } from './peers/install.ts';

await debianPackages('default-jdk-headless');

function printedByJava(names) {
  const output = execFileSync('java', [join(import.meta.dirname, 'peers/PrintNames.java'), ...names], {
    encoding: 'utf8',
  });
  return output
    .trimEnd()
    .split('\n')
    .map((line) => Buffer.from(line, 'hex').toString());
}

test('names are printed as a real Java prints them', async (t) => {
  const value = fc.string({ unit: fc.constantFrom(...'aZ0,=+<>#;"\\ \r\n\t\0ü水🌊') });
  const attributes = fc.dictionary(fc.constantFrom('CN', 'O', 'DC', '2.5.4.5'), value, { minKeys: 1, maxKeys: 2 });
  const random = await fc.sample(fc.array(attributes, { minLength: 1, maxLength: 3 }), { seed: 1, numRuns: 500 });
  const encoded = [...NAMES.map(([, name]) => name), ...random].map(encodeName);
  t.deepEqual(
    encoded.map((name) => printName(readName(readElements(name)[0]))),
    printedByJava(encoded.map((name) => name.toString('hex'))),
  );
});

test('written names are normalised as a real Java does it', (t) => {
  const names = [
    'CN=a, O=B',
    ' cn = a  b ; o="B, Inc." , c=DE ',
    'CN=a\\ , O=\\ b\\2cc',
    'CN=a + OU=b, DC=example, UID=7',
    'OU=b+CN=a',
    'CN=M\\c3\\bcller, S=Köln, STREET=a=b',
    'emailAddress=a@b.c, SERIALNUMBER=12-3, T=chef_1, GIVENNAME=Jö',
    'OID.2.5.4.3=a, 2.5.4.5=#0C0161, CN=#130161',
    `1.2.3=${'x'.repeat(200)}, 1.2.4=${'x'.repeat(300)}`,
  ];
  t.deepEqual(names.map(normalDn), printedByJava(names.map((name) => `=${Buffer.from(name).toString('hex')}`)));
});
