import { useState } from 'react';

/** Spread `watch` onto an `<img>`. `isBroken` turns true if it fails to load, as when its route is rate limited. */
export function useBrokenImage() {
  const [isBroken, setBroken] = useState(false);
  const watch = {
    onError: () => setBroken(true),
    // An image in the server's HTML can fail before React listens for errors.
    ref(image: HTMLImageElement | null) {
      if (image?.complete && image.naturalWidth === 0) setBroken(true);
    },
  };
  return { isBroken, watch };
}
