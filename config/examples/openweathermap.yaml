# yaml-language-server: $schema=../routes.schema.json
#
# /api/weather?city=Paris&units=metric from OpenWeatherMap, with the same fields as the shipped route.
# Here `country` is a two-letter code, and `daily` covers the five days of the free forecast.
version: 1

upstreams:
  owm:
    url: ${OPENWEATHER_URL:-https://api.openweathermap.org}/data/2.5
    # Added to every call. The key never reaches the browser, the log or a cache key.
    query:
      appid: ${OPENWEATHER_API_KEY}
      units: metric
    # The free plan's quotas, for all gateway nodes together. A city that is not cached takes two calls.
    budget: [60/1m, 1000000/31d]
    retryAfter: 1m

routes:
  weather:
    path: /weather
    rateLimit: 60/1m
    query:
      city: { type: string, required: true, minLength: 2, maxLength: 100 }
      units: { type: string, enum: [metric, imperial], default: metric }
    cache: { ttl: 10m, staleWhileRevalidate: 30m, staleIfError: 6h }
    compose:
      now:
        upstream: owm
        path: /weather
        query: { q: "${query.city}" }
        cache: 10m
      forecast:
        upstream: owm
        path: /forecast
        query:
          lat: ${steps.now.coord.lat}
          lon: ${steps.now.coord.lon}
        cache: 1h
    shape: |
      (
        $now := steps.now;
        $imperial := query.units = "imperial";
        $orNull := function($value) { $exists($value) ? $value : null };
        $scale := function($value, $factor, $offset) {
          $type($value) = "number" ? $round($value * $factor + $offset, 1) : null
        };
        $degrees := function($celsius) { $imperial ? $scale($celsius, 1.8, 32) : $scale($celsius, 1, 0) };
        $describe := function($sky) {
          $sky.description ? $uppercase($substring($sky.description, 0, 1)) & $substring($sky.description, 1) : "Unknown"
        };
        $condition := function($sky) {
          $not($exists($sky.id)) ? "unknown" :
          $sky.id < 300 ? "storm" : $sky.id < 600 ? "rain" : $sky.id < 700 ? "snow" : $sky.id < 800 ? "fog" :
          $sky.id < 802 ? "clear" : $sky.id = 802 ? "partly-cloudy" : "cloudy"
        };

        /* The forecast comes in three-hour slots, which are grouped by the city's own date. */
        $date := function($slot) { $substring($fromMillis(($slot.dt + $now.timezone) * 1000), 0, 10) };
        $slots := steps.forecast.list;

        {
          "city": $now.name ? $now.name : query.city,
          "country": $orNull($now.sys.country),
          "temperature": $degrees($now.main.temp),
          "description": $describe($now.weather[0]),
          "condition": $condition($now.weather[0]),
          "isDay": $substring($now.weather[0].icon, -1) = "n" ? false : true,
          "humidity": $orNull($now.main.humidity),
          "windSpeed": $scale($now.wind.speed, $imperial ? 2.23694 : 3.6, 0),
          "units": {
            "temperature": $imperial ? "°F" : "°C",
            "humidity": "%",
            "windSpeed": $imperial ? "mph" : "km/h"
          },
          "daily": [$map($distinct($slots.$date($)), function($day) {(
            $own := $slots[$date($) = $day];
            $sky := $own[$floor($count($own) / 2)].weather[0];
            {
              "date": $day,
              "description": $describe($sky),
              "condition": $condition($sky),
              "min": $degrees($min($own.main.temp_min)),
              "max": $degrees($max($own.main.temp_max))
            }
          )})]
        }
      )
