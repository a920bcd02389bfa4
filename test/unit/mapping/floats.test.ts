import test from 'ava';
import { loadTypes } from '../../../src/mapping/protobuf.ts';
import { shortestFloat } from '../../../src/mapping/shortest-float.ts';
import { protoFile } from '../../support/payload-mappers.ts';

const SCHEMA = `syntax = "proto3";
import "google/protobuf/any.proto";
import "google/protobuf/wrappers.proto";
message All {
  float one = 1; repeated float packed = 2; repeated float loose = 3 [packed = false]; map<string, float> named = 4;
  All inner = 5; google.protobuf.FloatValue wrapped = 6; repeated google.protobuf.Any anys = 7; double wide = 8;
  oneof choice { float chosen = 9; }
}`;

test('a float comes out as it went in, wherever it stands, and a double keeps its digits', (t) => {
  const { encode, decode } = loadTypes([protoFile(t, SCHEMA)], []).get('All');
  const json = JSON.stringify({
    one: 21.2,
    packed: [0.1, -21.2, 'NaN', 'Infinity', '-Infinity', 0, 1e-45, 3.4e38, 16777216, 1.0000001],
    loose: [0.3],
    named: { a: 0.7 },
    inner: { inner: { one: 1e-7 } },
    wrapped: 99.9,
    anys: [
      { '@type': 'x/All', one: 2.2 },
      { '@type': 'x/google.protobuf.FloatValue', value: 3.3 },
      { '@type': 'x/All' },
    ],
    wide: Math.fround(21.2),
    chosen: 4.4,
  });
  t.is(decode(encode({ payload: Buffer.from(json) })).payload.toString(), json);
});

test('any float stays the same float, with no more digits than it needs', (t) => {
  const digitsOf = (number) => number.toExponential().replace(/e.*|\D/g, '').length;
  const everyMagnitude = new Float32Array(Uint32Array.from({ length: 2000 }, (_, at) => at * 2_147_483 + 1).buffer);
  const readings = Float32Array.from({ length: 1000 }, (_, at) => (at * 7919) / 1000);
  for (const float of [...everyMagnitude, ...readings].filter(Number.isFinite)) {
    const short = shortestFloat(float);
    t.is(Math.fround(short), float);
    if (digitsOf(short) > 1) t.not(Math.fround(Number(float.toPrecision(digitsOf(short) - 1))), float);
  }
});
