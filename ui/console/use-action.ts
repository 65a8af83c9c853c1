import { useState } from 'react';
import { messageOf } from '../../gateway/core/errors.ts';

/** The state of something that a button starts: under way, done with a result, or failed. */
export function useAction<Result>() {
  const [state, setState] = useState<{ busy: boolean; result?: Result; error?: string }>({ busy: false });
  async function run(work: () => Promise<Result>): Promise<void> {
    if (state.busy) return;
    setState({ busy: true });
    try {
      setState({ busy: false, result: await work() });
    } catch (error) {
      setState({ busy: false, error: messageOf(error) });
    }
  }
  return { ...state, run };
}
