/** Each is exact as a double, so one multiplication or division by it rounds as parsing the decimal would. */
const POWERS_OF_TEN = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));
/** A float keeps any decimal of 6 digits, and 9 tell any two floats apart. */
const [FEWEST_DIGITS, MOST_DIGITS] = [6, 9];
/** Below it, a float has fewer digits. */
const SMALLEST_NORMAL = 2 ** -126;

/** The number with the fewest digits that is the same 32-bit float: 21.2 for 21.200000762939453. */
export function shortestFloat(float: number): number {
  if (float === 0 || !Number.isFinite(float)) return float;
  const digitsBeforePoint = Math.floor(Math.log10(Math.abs(float))) + 1;
  for (let digits = FEWEST_DIGITS; digits <= MOST_DIGITS; digits++) {
    const decimals = digits - digitsBeforePoint;
    const scale = POWERS_OF_TEN[Math.abs(decimals)];
    if (scale === undefined) break;
    const rounded = decimals < 0 ? Math.round(float / scale) * scale : Math.round(float * scale) / scale;
    if (Math.fround(rounded) === float) return rounded;
  }
  return byText(float);
}

/** Far slower, for the very small and the very large. */
function byText(float: number): number {
  for (let digits = Math.abs(float) < SMALLEST_NORMAL ? 1 : FEWEST_DIGITS; ; digits++) {
    const rounded = Number(float.toPrecision(digits));
    if (Math.fround(rounded) === float) return rounded;
  }
}
