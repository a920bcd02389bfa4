import { setFlagsFromString } from 'node:v8';
import type { PeerSettings } from '../config/settings.ts';

/** Applies a peer's rule to a link address. As in Hono, an address that does not match it whole stays as it is. */
export function addressRewriter(rule: PeerSettings['addressRewrite']): (address: string) => string {
  if (rule === undefined) return (address) => address;
  const pattern = compile(`^(?:${rule.pattern})$`);
  return (address) => address.replace(pattern, rule.replacement);
}

/**
 * Devices choose the end of some addresses. So `.` matches line ends too, and the pattern runs without backtracking
 * where it can: a rule such as `(\w+/?)+` would otherwise let one reply id stop the thread.
 */
function compile(source: string): RegExp {
  // This only makes V8 accept the flag `l`, for its linear engine. Other expressions are not affected.
  setFlagsFromString('--enable-experimental-regexp-engine');
  try {
    return new RegExp(source, 'sl');
  } catch {
    // That engine has no back-references, look-ahead or large counts.
    return new RegExp(source, 's');
  }
}
