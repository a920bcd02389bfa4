import test from 'ava';
import { brokerScenarios } from '../support/broker-scenarios.ts';
import { startArtemis } from './peers/artemis.ts';

await brokerScenarios(test, await startArtemis());
