import test from 'ava';
import { yieldingThreads } from '../../../../../src/actors/registry/auth/idle-cores.ts';

const GIB = 2 ** 30;

for (const [title, memoryBytes, cores, allowed, threads] of [
  ['all cores', 8 * GIB, 32, 32, 32],
  ['half of a CPU quota', 8 * GIB, 4, 32, 2],
  ['half of the cores where a thread has no priority of its own', 8 * GIB, 8, Number.NaN, 4],
  ['no more cores than the memory has room for', 2 * GIB, 64, 64, 16],
]) {
  test(`bcrypt gets ${title}`, (t) => t.is(yieldingThreads(memoryBytes, cores, allowed), threads));
}
