"""Reports on any period within the retention of bills. Each reads Redis in short steps, and needs no worker."""
