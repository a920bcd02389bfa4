// What the threads for bcrypt can do.
import { verifySync } from '@node-rs/bcrypt';

export function verifyBcrypt({ password, hash }: { password: string; hash: string }): boolean {
  return verifySync(password, hash);
}
