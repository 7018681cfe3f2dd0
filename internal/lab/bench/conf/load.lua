-- The arguments are NAME=VALUE:
--   host      the Host field
--   target    the request's target, with # for an object's number
--   objects   how many there are, or 0 for a new one each time
--   exponent  Zipf's, or 0 for an even choice
--   numbers   the objects' numbers, if they are to be taken in turn
--   seed
-- and the shares of requests that are more than a plain GET, each with what it needs:
--   revalidated (etag, date), ranged (part, parts), closing, missed (fresh), passed (private)
function init(args)
  local o, numbers = {}, {}
  for _, argument in ipairs(args) do
    local name, value = argument:match("^(%w+)=(.*)$")
    o[name] = tonumber(value) or value
  end
  for number in o.numbers:gmatch("%d+") do
    table.insert(numbers, number)
  end
  math.randomseed(o.seed)

  local count, span = 0, (o.objects + 1) ^ (1 - o.exponent) - 1
  local function number()
    if #numbers > 0 then
      return numbers[count % #numbers + 1]
    elseif o.objects > 0 then -- The inverse of the distribution's integral.
      return math.floor((span * math.random() + 1) ^ (1 / (1 - o.exponent))) - 1
    end
    return count
  end
  local function getter(target)
    local before, after = target:match("^(.*)#(.*)$")
    before, after = "GET " .. before, after .. " HTTP/1.1\r\nHost: " .. o.host .. "\r\n"
    return function(n, fields) return before .. n .. after .. fields .. "\r\n" end
  end
  local get, getFresh, getPrivate = getter(o.target), getter(o.fresh), getter(o.private)
  local conditions = "If-Modified-Since: " .. o.date .. "\r\n"
  if o.objects == 1 then
    conditions = conditions .. "If-None-Match: " .. o.etag .. "\r\n"
  end
  local kinds = {
    { o.revalidated, function() return get(number(), conditions) end },
    { o.closing, function() return get(number(), "Connection: close\r\n") end },
    { o.missed, function() return getFresh(count, "") end },
    { o.passed, function() return getPrivate(0, "") end },
    { o.ranged, function()
      local first = math.random(0, o.parts - 1) * o.part
      return get(number(), "Range: bytes=" .. first .. "-" .. (first + o.part - 1) .. "\r\n")
    end },
  }
  local function draw()
    count = count + 1
    local left = math.random()
    for _, kind in ipairs(kinds) do
      left = left - kind[1]
      if left < 0 then
        return kind[2]()
      end
    end
    return get(number(), "")
  end

  -- The load must cost less than the server, so one object's requests are made beforehand.
  if o.objects ~= 1 then
    request = draw
  elseif o.ranged > 0 then
    local made = {}
    for i = 1, 1024 do
      made[i] = draw()
    end
    request = function()
      count = count + 1
      return made[count % #made + 1]
    end
  else -- Without a request function, wrk sends the same request without Lua.
    local only = draw()
    wrk.format = function() return only end
  end
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format("result %d %d %d %d %d %d\n", summary.requests, summary.bytes, summary.duration,
    latency:percentile(50), latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
