// The empty module that `#bundled-functions` resolves to, unless `withPostern` points it at the app's
// functions.
export {};
