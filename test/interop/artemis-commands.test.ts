import test from 'ava';
import { brokerCommandScenarios } from '../support/broker-commands.ts';
import { startArtemis } from './peers/artemis.ts';

await brokerCommandScenarios(test, await startArtemis());
