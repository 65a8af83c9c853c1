import { GatewayError } from '../../core/errors.ts';
import type { OnStoreFailure } from '../settings.ts';

/** For a limit that Redis cannot be asked about. It returns if the limit may be counted on this node instead. */
export function throwIfDenied({ onStoreFailure }: { onStoreFailure: OnStoreFailure }): void {
  if (onStoreFailure === 'deny')
    throw new GatewayError('store_unavailable', 'Limits cannot be checked at the moment.');
}
