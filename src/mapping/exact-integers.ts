// JSON.parse rounds a number to 53 bits, but Protobuf's JSON also takes a 64-bit integer as a string of digits.
import protobuf from 'protobufjs';
import { isObject } from '../hono/json.ts';

const MAY_BE_ROUNDED = /[\d.]{16}|\d[eE]/;
const NUMBER = /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/.source;
/** A number, bare or in quotes, or else any other string. */
const TOKEN = new RegExp(`(${NUMBER})|"(${NUMBER})"(?!\\s*:)|"[^"\\\\]*(?:\\\\.[^"\\\\]*)*"`, 'g');
const WRAPPER = /^\.google\.protobuf\.U?Int64Value$/;
/** Beyond it, a number is out of every range anyway. */
const MAX_EXPONENT = 1000;

/** The same JSON, with each 64-bit integer of `type` as a string. It throws if the text is not JSON. */
export function withExactIntegers(type: protobuf.Type, json: string): string {
  if (!MAY_BE_ROUNDED.test(json)) return json;
  JSON.parse(json);
  // With each number replaced by its position, the parsed message tells where in the text the integers are.
  const outline = JSON.parse(json.replace(TOKEN, (token, bare, quoted, at) => ((bare ?? quoted) ? at : token)));
  const positions = new Set(longsIn(type, outline));
  return json.replace(TOKEN, (token, bare, quoted, at) =>
    positions.has(at) ? `"${digitsOf(bare ?? quoted)}"` : token,
  );
}

function longsIn(type: protobuf.Type, message: unknown): unknown[] {
  if (WRAPPER.test(type.fullName)) return [message];
  if (!isObject(message)) return [];
  if (type.fullName === '.google.protobuf.Any') {
    const packed = type.root.lookup(String(message['@type']).replace(/.*\//s, ''));
    return packed instanceof protobuf.Type
      ? longsIn(packed, WRAPPER.test(packed.fullName) ? message.value : message)
      : [];
  }
  if (type.fullName === '.google.protobuf.Struct' || type.fullName === '.google.protobuf.Value') return [];
  return type.fieldsArray.flatMap((field) => {
    const given = message[field.name] ?? message[field.jsonName] ?? message[`[${field.name.slice(1)}]`];
    const values = field.map && isObject(given) ? Object.values(given) : [given].flat();
    const { resolvedType } = field;
    if (resolvedType instanceof protobuf.Type) return values.flatMap((value) => longsIn(resolvedType, value));
    return field.long ? values : [];
  });
}

function digitsOf(number: string): string {
  const [, whole, fraction = '', exponent = '0'] = /^(-?\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(number) ?? [];
  const shift = Number(exponent) - fraction.length;
  if (Math.abs(shift) > MAX_EXPONENT || number.length > MAX_EXPONENT) throw new Error('a number is out of range');
  const [digits, scale] = [BigInt(whole + fraction), 10n ** BigInt(Math.abs(shift))];
  if (shift < 0 && digits % scale !== 0n) throw new Error(`${number} is not an integer`);
  return String(shift < 0 ? digits / scale : digits * scale);
}
