import { der } from './pki.ts';

/** Names in DER order, and what Java prints for each. The interop suite asks a real Java. */
export const NAMES = [
  [
    'the last name comes first, and a comma is escaped',
    [{ C: der(0x13, 'DE') }, { O: 'Acme, Inc.' }, { CN: 'dev 1' }, { '1.2.840.113549.1.9.1': der(0x16, 'a@b.c') }],
    '1.2.840.113549.1.9.1=#16056140622e63,CN=dev 1,O=Acme\\, Inc.,C=DE',
  ],
  ['a serial number has no keyword', [{ '2.5.4.5': der(0x13, '42') }], '2.5.4.5=#13023432'],
  [
    'every keyword',
    [{ DC: der(0x16, 'org') }, { ST: 's' }, { L: 'l' }, { STREET: 'r' }, { OU: 'u' }, { UID: 'i' }],
    'UID=i,OU=u,STREET=r,L=l,ST=s,DC=org',
  ],
  ['several values keep their order', [{ O: 'o' }, { OU: 'b', CN: 'a' }], 'OU=b+CN=a,O=o'],
  ['every special character', [{ CN: 'a,=+<>#;"\\b' }], 'CN=a\\,\\=\\+\\<\\>\\#\\;\\"\\\\b'],
  ['only outer blanks are escaped', [{ CN: '  a  b \r' }], 'CN=\\ \\ a  b\\ \\\r'],
  ['nothing but blanks', [{ CN: '  ' }], 'CN=\\ \\ '],
  ['non-ASCII and line feeds stay', [{ CN: 'Müller\n水🌊' }], 'CN=Müller\n水🌊'],
  ['NUL', [{ CN: 'a\0b' }], 'CN=a\\00b'],
  ['an empty value', [{ CN: '' }], 'CN='],
  ['a T61String', [{ CN: der(0x14, 'a_b') }], 'CN=a_b'],
  ['a BMPString, which Java takes for UTF-8', [{ CN: der(0x1e, [0, 0x61]) }], 'CN=\\00a'],
  ['a value that is no string', [{ CN: der(0x02, [5]) }], 'CN=#020105'],
  ['a large object identifier', [{ '2.999.100000': 'x' }], '2.999.100000=#0c0178'],
];
