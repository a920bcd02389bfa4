import test from 'ava';
import { BareTls } from '../../../src/util/node-tls-internals.ts';

const exceptOnWindows = process.platform === 'win32' ? test.skip : test;

// Nothing else fails if a new Node leaves TLS to the streams. Joins only cost more.
exceptOnWindows("the bundled Node's TLS runs on bare handles", (t) => t.true(BareTls.isAvailable));
