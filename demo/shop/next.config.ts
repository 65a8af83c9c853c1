import { withPostern } from 'postern/next/config';

// `cacheComponents` stays off. It would stream these pages, and a browser needs scripts to show what is streamed.
export default withPostern({ images: { loader: 'custom' } });
