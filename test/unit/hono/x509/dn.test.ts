import test from 'ava';
import * as fc from 'fast-check';
import { expandAuthId } from '../../../../src/hono/x509/auth-id-template.ts';
import { readElements } from '../../../../src/hono/x509/der.ts';
import { canonicalDn, normalDn, printName, readName } from '../../../../src/hono/x509/dn.ts';
import { NAMES } from '../../../support/distinguished-names.ts';
import { der, encodeName } from '../../../support/pki.ts';

const read = (name) => readName(readElements(encodeName(name))[0]);
const print = (name) => printName(read(name));

for (const [title, name, expected] of NAMES) {
  test(`printing: ${title}`, (t) => {
    t.is(print(name), expected);
    t.not(canonicalDn(expected), undefined);
  });
}

test('printing: values that are not UTF-8 stay distinct', (t) => {
  t.is(print([{ CN: der(0x14, [0x4d, 0xfc]) }]), 'CN=#14024dfc');
  t.is(print([{ CN: der(0x14, [0x4d, 0xf6]) }]), 'CN=#14024df6');
});

const EQUAL = [
  ['CN=ca,O=Acme', ' cn = CA ; o=acme '],
  ['CN=a b', 'CN=a   b'],
  ['O=Acme\\, Inc.', 'O="Acme, Inc."'],
  ['O=Acme\\, Inc.', 'O=Acme\\2C Inc.'],
  ['CN=ü', 'CN=\\c3\\bc'],
  ['CN=a+OU=b', 'OU=b + CN=a'],
  ['CN=a', 'OID.2.5.4.3=a'],
  ['1.2.840.113549.1.9.1=#16056140622e63', 'emailAddress=a@b.c'],
];
for (const [one, other] of EQUAL) {
  test(`the same name: ${one} and ${other}`, (t) => {
    t.truthy(canonicalDn(one));
    t.is(canonicalDn(one), canonicalDn(other));
  });
}

const DIFFERENT = [
  ['CN=a,O=b', 'O=b,CN=a'],
  ['CN=a,O=b', 'CN=a+O=b'],
  ['CN=a,O=b', 'CN=a\\,O\\=b'],
  ['CN=#020105', 'CN=\\#020105'],
];
for (const [one, other] of DIFFERENT) {
  test(`different names: ${one} and ${other}`, (t) => t.not(canonicalDn(one), canonicalDn(other)));
}

for (const text of ['', 'ca', 'CN=a,', 'CN=a,,O=b', 'XY=a', 'CN=a\\', 'CN="a', 'CN=#1', 'CN=#0c05ab']) {
  test(`not a name: ${JSON.stringify(text)}`, (t) => t.is(canonicalDn(text), undefined));
}

test('no value can pose as further attributes', async (t) => {
  const value = fc.string({ unit: fc.constantFrom(...'aO,=+;"\\#0 \r\0ü') });
  const keepsItsShape = (first, second) => {
    const canonical = canonicalDn(print([{ O: second }, { CN: first }]));
    t.regex(canonical.replace(/\\./gs, ''), /^CN=[^,+=]*,O=[^,+=]*$/);
    t.is(canonicalDn(canonical), canonical);
  };
  await fc.assert(fc.property(value, value, keepsItsShape), { seed: 1, numRuns: 500 });
});

const subjectName = read([{ O: 'Acme, Inc.' }, { OU: 'plant' }, { OU: 'hall' }, { CN: '{{subject-o}}$&' }]);
const TEMPLATES = [
  ['{{subject-dn}}', printName(subjectName)],
  ['{{subject-ou}}.{{subject-o}}', 'plant.Acme, Inc.'],
  ['x-{{subject-cn}}', 'x-{{subject-o}}$&'],
];
for (const [template, expected] of TEMPLATES) {
  test(`auth-id template ${template}`, (t) => {
    t.is(expandAuthId(template, { subjectName, subject: printName(subjectName) }), expected);
  });
}

test('an auth-id template refuses a subject without its attribute', (t) => {
  const certificate = { subjectName: read([{ CN: 'd1' }]), subject: 'CN=d1' };
  t.like(expandAuthId('{{subject-o}}.{{subject-cn}}', certificate), { reason: 'bad-credentials', status: 401 });
});

test('combining marks are put in order, unless there are more in a row than any language has', (t) => {
  const areEqual = (count) =>
    canonicalDn(`CN=x${'\u0301'.repeat(count - 1)}\u0316`) === canonicalDn(`CN=x\u0316${'\u0301'.repeat(count - 1)}`);
  t.deepEqual([2, 30, 31].map(areEqual), [true, true, false]);
});

test('a name that a certificate gives is left as it is by normalising', async (t) => {
  const value = fc.string({ unit: fc.constantFrom(...'aO,=+;"\\#<0 \r\n\0ü') });
  const staysTheSame = (first, second) => {
    const printed = print([{ O: second, '2.5.4.5': first }, { CN: first }]);
    t.is(normalDn(printed), printed);
  };
  await fc.assert(fc.property(value, value, staysTheSame), { seed: 1, numRuns: 500 });
});
