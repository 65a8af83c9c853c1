-- wrk calls into Lua for each request only if `request` is defined, so it is left out for a single URL.
local pathsFile = os.getenv("PATHS_FILE")
if pathsFile then
  local requests, last = {}, 0

  function init()
    for line in io.lines(pathsFile) do
      local path, cookie = line:match("^(%S+) ?(.*)$")
      if cookie ~= "" then wrk.headers["cookie"] = cookie end
      requests[#requests + 1] = wrk.format("GET", path)
    end
  end

  function request()
    last = last % #requests + 1
    return requests[last]
  end
end

function done(summary)
  local errors = summary.errors
  io.write(string.format(
    '{"requests":%.0f,"bytes":%.0f,"failures":%.0f}\n',
    summary.requests, summary.bytes,
    errors.connect + errors.read + errors.write + errors.status + errors.timeout
  ))
end
