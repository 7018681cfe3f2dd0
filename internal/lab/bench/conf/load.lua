-- Arguments: the Host header; the start of the request target; the number of
-- objects (0 for a new one each time); the Zipf exponent (0 for uniform); a seed;
-- and the objects' numbers, if they are to be taken in turn.
function init(args)
  local objects, exponent, numbers = tonumber(args[3]), tonumber(args[4]), {}
  for number in args[6]:gmatch("%d+") do
    table.insert(numbers, number)
  end
  wrk.headers["Host"] = args[1]
  wrk.path = args[2] .. (numbers[1] or 0)
  if objects == 1 then
    return -- Without a request function, wrk builds the request once and sends it without Lua.
  end
  math.randomseed(tonumber(args[5]))
  local before, after = "GET " .. args[2], " HTTP/1.1\r\nHost: " .. args[1] .. "\r\n\r\n"
  local count, span = 0, (objects + 1) ^ (1 - exponent) - 1
  request = function()
    count = count + 1
    local n = count
    if #numbers > 0 then
      n = numbers[count % #numbers + 1]
    elseif objects > 0 then -- The inverse of the distribution's integral.
      n = math.floor((span * math.random() + 1) ^ (1 / (1 - exponent))) - 1
    end
    return before .. n .. after
  end
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format("result %d %d %d %d %d %d\n", summary.requests, summary.bytes, summary.duration,
    latency:percentile(50), latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
