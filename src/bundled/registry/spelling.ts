import editDistance from 'leven';

/** What other systems call our fields. */
const OTHER_NAMES: Readonly<Record<string, RegExp>> = {
  enabled: /^(is)?(enabled?|disabled?|(in)?active|(de)?activated|blocked|locked|suspended|revoked)$/,
  password: /^(pw|pwd|pass|passwd|passphrase|secret|pwdplain)$/,
  'pwd-plain': /^(pw|pwd|pass|passwd|password|plain)$/,
  'pwd-hash': /^(hash|passwordhash)$/,
  'auth-id': /^(user|username|login)$/,
  via: /^(gateways?|gatewayids?)$/,
  'not-after': /^(expires|expiry|expiresat|validuntil|validto)$/,
  'not-before': /^validfrom$/,
  'resource-limits': /^limits?$/,
  'trusted-ca': /^cas?$/,
  'downstream-message-mapper': /^((message|downstream)?mapper)$/,
  'upstream-message-mapper': /^upstreammapper$/,
};

const OPPOSITE_OF_ENABLED = /^(is)?(disabled?|inactive|deactivated|blocked|locked|suspended|revoked)$/;

/** Without case, blanks and punctuation. */
export function plain(name: string): string {
  return name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
}

/** The known name that `typed` is a slip or another word for. */
export function meantName(typed: string, known: readonly string[]): string | undefined {
  const text = plain(typed);
  return (
    known.find((name) => plain(name) === text) ??
    known.find((name) => OTHER_NAMES[name]?.test(text) || isSlip(text, plain(name)))
  );
}

/** Whether renaming it would turn the meaning of its values round. */
export function isOppositeOf(typed: string, meant: string): boolean {
  return meant === 'enabled' && OPPOSITE_OF_ENABLED.test(plain(typed));
}

/** The shorter a name is, the likelier that its neighbour is a word of its own, as `vin` is beside `via`. */
function isSlip(typed: string, known: string): boolean {
  if (Math.abs(typed.length - known.length) > 2) return false;
  const distance = editDistance(typed, known);
  const hasSwappedLetters = distance === 2 && [...typed].sort().join() === [...known].sort().join();
  return hasSwappedLetters || typed === `${known}s` || distance <= (known.length > 8 ? 2 : known.length > 4 ? 1 : 0);
}
