import { GatewayError } from '../../core/errors.ts';
import type { OnStoreFailure } from '../settings.ts';

/**
 * Call this when Redis is unavailable. It throws under `onStoreFailure: deny`; otherwise the node may count
 * locally.
 */
export function throwIfDenied({ onStoreFailure }: { onStoreFailure: OnStoreFailure }): void {
  if (onStoreFailure === 'deny')
    throw new GatewayError('store_unavailable', 'Limits cannot be checked at the moment.');
}
