// What the threads of the pool can do.

export async function verifyBcrypt({ password, hash }: { password: string; hash: string }): Promise<boolean> {
  const { verifySync } = await import('@node-rs/bcrypt');
  return verifySync(password, hash);
}

export { validatePath } from './certificate-path.ts';
