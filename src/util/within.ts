import { timerDelay } from './timer-delay.ts';

/** The promise's value, or undefined if it takes longer than `timeoutMs`. Waiting keeps no process alive. */
export async function within<Value>(timeoutMs: number, promise: Promise<Value>): Promise<Value | undefined> {
  const late = Promise.withResolvers<undefined>();
  const timer = setTimeout(() => setImmediate(late.resolve, undefined), timerDelay(timeoutMs)).unref();
  try {
    return await Promise.race([promise, late.promise]);
  } finally {
    clearTimeout(timer);
  }
}
