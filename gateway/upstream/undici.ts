// Loading the `undici` package by its name installs its own global dispatcher, which Node's built-in `fetch`
// then uses throughout the host program. The parts that the gateway needs do nothing of the kind, so they are
// loaded from their own files. Import values from here, and only types from 'undici'.

import type * as undici from 'undici';
import connect from 'undici/lib/core/connect.js';
import agent from 'undici/lib/dispatcher/agent.js';
import pool from 'undici/lib/dispatcher/pool.js';

/**
 * undici's `Agent`, with `dispatch`, `close` and `destroy`. Helpers such as `request` come only with the
 * package's index.
 */
export const Agent: typeof undici.Agent = agent;
export const Pool: typeof undici.Pool = pool;
export const buildConnector: typeof undici.buildConnector = connect;
