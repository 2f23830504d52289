-- The index entries of the waiting requests, in one text: a reply with thousands of items is slow to parse.
return table.concat(call('ZRANGEBYLEX', key('slices:index'), ARGV[1], ARGV[2]), '\n')
