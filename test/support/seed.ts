import fc from 'fast-check';

// A fixed seed keeps runs repeatable; SEED=n explores other inputs.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 20_261_220), numRuns: 300 });
