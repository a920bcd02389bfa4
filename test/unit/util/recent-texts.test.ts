import test from 'ava';
import * as fc from 'fast-check';
import { recentText } from '../../../src/util/recent-texts.ts';

test('a text is decoded as UTF-8, whatever came before it', async (t) => {
  // Few letters, so that texts share slots.
  const parts = fc.constantFrom(...['a', 'b', 'é', 'Ã©'].map((text) => Buffer.from(text)), Buffer.of(0xe9));
  for (const sample of await fc.sample(fc.array(parts, { maxLength: 4 }), { seed: 12, numRuns: 5000 })) {
    const text = Buffer.concat(sample);
    t.is(recentText(Buffer.concat([Buffer.of(0), text, Buffer.of(0)]), 1, 1 + text.length), text.toString());
  }
});

test('bytes are not mistaken for the text that they would be in Latin-1', (t) => {
  for (let code = 0x80; code <= 0xff; code++) {
    for (let length = 1; length <= 24; length++) {
      const text = String.fromCharCode(code).repeat(length);
      for (const bytes of [Buffer.from(text), Buffer.from(text, 'latin1')]) {
        t.is(recentText(bytes, 0, bytes.length), bytes.toString());
      }
    }
  }
});
