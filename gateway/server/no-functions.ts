// What `#bundled-functions` names, unless `withPostern` has put the app's functions file in its place.
export {};
